"""Finds a node's class from its type, and builds it from its parameters."""

import importlib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import msgspec

from p300flow.catalogue import BUILT_IN
from p300flow.server.arguments import refusal
from p300flow.server.errors import InputError, suggest
from p300flow.server.node import Node
from p300flow.server.plain import from_plain

ENTRY_POINT_GROUP = "p300flow.nodes"

_import_check: ContextVar[Callable[[str, bool], None] | None] = ContextVar("import_check", default=None)


class NodeSpec(msgspec.Struct, frozen=True):
    type: str
    parameters: dict[str, Any] = {}
    host: str | None = None
    # Nodes with the same name here share a process.
    process: str | None = None

    def build(self) -> Node:
        return build_node(self.type, self.parameters)


@contextmanager
def checking_imports(check: Callable[[str, bool], None]) -> Iterator[None]:
    """For a graph that the user did not write. `check` refuses a `module:Class` before the module is imported.

    It is also told whether the class is wanted as a node.
    """
    token = _import_check.set(check)
    try:
        yield
    finally:
        _import_check.reset(token)


def node_class(type_name: str) -> type[Node]:
    # A plain name is ours, or that of a package which was installed to give it.
    importer = import_class if ":" in type_name else _import_class
    target = BUILT_IN.get(type_name, type_name)
    kind: type[Node] = importer(
        target if ":" in target else _from_entry_point(target), Node, "a subclass of p300flow.Node"
    )
    return kind


def import_class(target: str, base: type | tuple[type, ...], wanted: str) -> Any:
    """The class that `module:Class` names, if it is derived from `base`."""
    if check := _import_check.get():
        check(target, base is Node)
    return _import_class(target, base, wanted)


def _import_class(target: str, base: type | tuple[type, ...], wanted: str) -> Any:
    module, _, attribute = target.partition(":")
    # To import a package's `__main__` is to run it.
    if not attribute or "__main__" in module.split(".")[1:]:
        raise InputError(f"{target!r} is not {wanted}, written as module:Class")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except Exception as error:  # A user's module can fail in any way.
        problem = f"{type(error).__name__}: {error}"
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            problem = f"there is no module {module!r}. Install it, or put its file in the folder where the command runs"
        raise InputError(f"cannot load {target!r}: {problem}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{target!r} is not {wanted}")
    return found


def build_node(type_name: str, parameters: Mapping[str, Any]) -> Node:
    kind = node_class(type_name)
    for key in parameters:
        if key not in kind.__struct_fields__:
            raise InputError(f"unknown parameter {key!r}. {suggest(key, kind.__struct_fields__)}")
        if _is_too_large(parameters[key]):
            raise InputError(f"{key} cannot be {parameters[key]!r:.200}. A whole number must fit into 64 bits")
    try:
        return from_plain(parameters, kind)
    except msgspec.ValidationError as error:
        if place := re.search(r" - at `\$\.(\w+).*`$", str(error)):
            field = next(field for field in msgspec.structs.fields(kind) if field.encode_name == place[1])
            raise refusal(place[1], parameters[place[1]], field.type, str(error)[: place.start()]) from error
        raise InputError(str(error).replace("Object missing required field", "it needs the parameter")) from error


def _is_too_large(value: object) -> bool:
    """Whether it holds a number that msgpack cannot carry to the node's process."""
    if isinstance(value, list | dict):
        return any(map(_is_too_large, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int) and not -(2**63) <= value < 2**64


def _from_entry_point(type_name: str) -> str:
    from importlib.metadata import entry_points

    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if type_name not in installed:
        raise InputError(f"unknown type {type_name!r}. {suggest(type_name, [*BUILT_IN, *installed])}")
    return installed[type_name]
