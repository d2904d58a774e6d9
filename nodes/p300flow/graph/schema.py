"""The JSON Schema of graph files, generated from the nodes' parameters."""

from typing import Any

import msgspec

from p300flow.graph.graph import VERSION
from p300flow.graph.graph_file import Document
from p300flow.graph.registry import BUILT_IN, node_class


def graph_schema() -> dict[str, Any]:
    classes = {name: node_class(name) for name in BUILT_IN}
    _, definitions = msgspec.json.schema_components([Document, *classes.values()])
    rules = []
    for name, kind in classes.items():
        definition = definitions[kind.__name__]
        definition["properties"] |= {"type": {"const": name}, "host": {"type": "string"}}
        definition["additionalProperties"] = False
        rules.append(
            {
                "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
                "then": {"$ref": f"#/$defs/{kind.__name__}"},
            }
        )
    schema: dict[str, Any] = definitions.pop("Document")
    schema["properties"] |= {
        "$schema": {"type": "string"},
        "version": {"const": VERSION},
        "nodes": {
            "type": "object",
            "additionalProperties": {"anyOf": [{"type": "null"}, {"type": "object", "allOf": rules}]},
        },
    }
    return schema | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "p300flow graph",
        "additionalProperties": False,
        "$defs": definitions,
    }
