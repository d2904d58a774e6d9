"""Writes the node reference and the graph schema from the code. `make docs` runs it."""

import inspect
import json
import re
from pathlib import Path
from typing import Any

import msgspec

from p300flow.catalogue import BUILT_IN
from p300flow.server.graph.graph import VERSION
from p300flow.server.graph.graph_file import Document, shipped_graphs
from p300flow.server.graph.registry import node_class
from p300flow.server.plain import to_plain
from p300flow.trials.markers.lookup import DIALECTS

FOLDER = Path(__file__).resolve().parent


def documented(kind: type) -> tuple[str, dict[str, str]]:
    """A docstring's summary, and its lines of the form `parameter: meaning`."""
    summary, *rest = re.split(r"^(\w+): ", inspect.getdoc(kind) or "", flags=re.MULTILINE)
    return summary.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def section(name: str, kind: type[msgspec.Struct]) -> str:
    meanings = {key: meaning for base in reversed(kind.__mro__) for key, meaning in documented(base)[1].items()}
    lines = [f"### `{name}`", "", documented(kind)[0]]
    for side in ("inputs", "outputs"):
        if ports := getattr(kind, side, None):
            listed = ", ".join(f"`{port}` ({carried.replace('|', ' or ')})" for port, carried in ports.items())
            lines += ["", f"{side.capitalize()}: {listed}."]
    if fields := msgspec.structs.fields(kind):
        lines += ["", "| Parameter | Default | Meaning |", "| --- | --- | --- |"]
    for field in fields:
        name = field.encode_name
        default = field.default_factory() if callable(field.default_factory) else field.default
        written = "None: it must be given" if field.required else f"`{json.dumps(to_plain(default))}`"
        lines.append(f"| `{name}` | {written} | {' '.join(meanings[name].split())} |")
    return "\n".join(lines)


def graph_schema() -> dict[str, Any]:
    classes = {name: node_class(name) for name in BUILT_IN}
    _, definitions = msgspec.json.schema_components([Document, *classes.values()])
    rules = []
    for name, kind in classes.items():
        definition = definitions[kind.__name__]
        definition["properties"] |= {"type": {"const": name}, "host": {"type": "string"}, "process": {"type": "string"}}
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


def pages() -> dict[Path, str]:
    graphs = (
        f"| `{name}` | {json.loads(path.read_text())['description']} |" for name, path in shipped_graphs().items()
    )
    parts = [
        "# Reference\n\n`make docs` writes this page and [the JSON Schema](graph.schema.json) from the code.",
        "\n".join(("## Shipped graphs\n\n| Name | What it is |\n| --- | --- |", *graphs)),
        "## Nodes",
        *(section(name, node_class(name)) for name in BUILT_IN),
        "## Dialects",
        "Write a dialect as its name, with any settings as in `codes,flashes=120` or "
        '`{"name": "codes", "flashes": 120}`. With no name it is `described`.',
        *(section(name, kind) for name, kind in DIALECTS.items()),
    ]
    return {
        FOLDER / "reference.md": "\n\n".join(parts) + "\n",
        FOLDER / "graph.schema.json": json.dumps(graph_schema(), indent=1, sort_keys=True) + "\n",
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
