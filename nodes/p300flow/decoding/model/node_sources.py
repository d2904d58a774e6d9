"""Tells from a module's source whether it defines a node, without running any of it."""

import ast
import pkgutil
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name

from p300flow.server.errors import InputError
from p300flow.server.graph.registry import import_class
from p300flow.server.node import Node


def is_installed(package: str) -> bool:
    return package in sys.modules or _find(package) is not None


def defines_node(module: str, name: str) -> bool:
    """Whether that name is a class which is derived from one of p300flow's nodes, and written in the same package.

    A script that only imports a node from elsewhere does not count.
    """
    package = module.partition(".")[0]
    return any(home.partition(".")[0] == package for home in _Search().homes(module, name))


class _Search:
    def __init__(self) -> None:
        # Names may import each other in a circle.
        self._open: set[tuple[str, str]] = set()
        self._found: dict[tuple[str, str], list[str]] = {}

    def homes(self, module: str, name: str) -> list[str]:
        """The modules with a node's class statement that the name may stand for. It may have dots in it."""
        key = module, name
        if key not in self._found and key not in self._open and len(self._open) < 50:
            self._open.add(key)
            self._found[key] = list(self._homes(module, name))
            self._open.remove(key)
        return self._found.get(key, [])

    def _homes(self, module: str, name: str) -> Iterator[str]:
        first, dot, rest = name.partition(".")
        if module.partition(".")[0] == "p300flow" and not rest:
            yield from [module] if _is_our_node(f"{module}:{name}") else []
            return
        if (spec := _find(module)) is None:
            return
        if rest:
            yield from self.homes(f"{module}.{first}", rest)
        for statement in _statements(spec):
            match statement:
                case ast.ClassDef(bases=bases) if statement.name == name:
                    if any(self.homes(module, _dotted(base)) for base in bases):
                        yield module
                case ast.Assign(targets=[ast.Name(id=alias)], value=value) if alias == first:
                    yield from self.homes(module, _dotted(value) + dot + rest)
                case ast.Import(names=names) if rest:
                    for own in names:
                        if first == (own.asname or own.name.partition(".")[0]):
                            yield from self.homes(own.name if own.asname else first, rest)
                case ast.ImportFrom(module=origin, names=names, level=level):
                    for own in names:
                        if own.name == "*" or first == (own.asname or own.name):
                            wanted = name if own.name == "*" else own.name + dot + rest
                            yield from self.homes(_absolute("." * level + (origin or ""), spec), wanted)


def _is_our_node(target: str) -> bool:
    try:
        return bool(import_class(target, Node, "a node"))
    except InputError:
        return False


def _find(module: str) -> ModuleSpec | None:
    """`find_spec` alone would import the packages that a module is in."""
    if not all(part.isidentifier() for part in module.split(".")):
        return None
    parent = module.rpartition(".")[0]
    if not parent:
        try:
            return find_spec(module)
        except (ImportError, ValueError):
            return None
    folders = spec.submodule_search_locations if (spec := _find(parent)) else None
    finders = filter(None, map(pkgutil.get_importer, folders or ()))
    return next(filter(None, (finder.find_spec(module) for finder in finders)), None)


def _statements(spec: ModuleSpec) -> Iterator[ast.AST]:
    """Those at the top of the module, also under an `if` or a `try`. None if it has no source that can be read."""
    try:
        waiting: list[ast.AST] = [ast.parse(spec.loader.get_source(spec.name) or "")]  # type: ignore[union-attr]
    except (AttributeError, ImportError, SyntaxError, ValueError):
        return
    while waiting:
        yield (statement := waiting.pop())
        if isinstance(statement, ast.Module | ast.If | ast.Try | ast.ExceptHandler | ast.With):
            waiting += ast.iter_child_nodes(statement)


def _dotted(expression: ast.expr) -> str:
    """`a.b` for `a.b` and for `a.b[T]`."""
    return ast.unparse(expression.value if isinstance(expression, ast.Subscript) else expression)


def _absolute(module: str, importer: ModuleSpec) -> str:
    try:
        return resolve_name(module, importer.parent)
    except ImportError:
        return ""
