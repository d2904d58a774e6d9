"""Which modules a model may have imported. To import a module is to run it, and a model may come from anyone."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from p300flow.server.errors import InputError
from p300flow.server.graph.registry import import_class

TRUST_VARIABLE = "P300FLOW_TRUSTED_MODULES"
KNOWN_LIBRARIES = ("sklearn", "pyriemann", "mne.decoding", "p300flow")


def check_import(target: str, is_node: bool) -> None:
    """Refuse a model's `module:Class`, unless its module is known, named by the user, or plainly defines that node."""
    module, _, name = target.partition(":")
    # What a user's graph file or program names has been imported by now.
    is_imported = name in getattr(sys.modules.get(module), "__dict__", ())
    named = os.environ.get(TRUST_VARIABLE, "").replace(",", " ").split()
    if is_imported or is_known(module) or is_within(module, named):
        return
    # Only now, since most models are spared the parser.
    from p300flow.decoding.model.node_sources import defines_node, is_installed

    if not is_installed(package := module.partition(".")[0]):
        raise InputError(
            f"cannot load {target!r}: there is no module {package!r}. Install it, or put its file in the folder where "
            "the command runs"
        )
    if not (is_node and defines_node(module, name)):
        why = f"whose source does not define a node {name!r}" if is_node else "which is not a known library"
        raise InputError(
            f"{target!r} would import {module!r}, {why}. If you trust that module, name it in your own graph file, or "
            f"set the environment variable {TRUST_VARIABLE}={module}"
        )


def is_known(module: str) -> bool:
    return is_within(module, KNOWN_LIBRARIES) and not {"tests", "conftest", "__main__"} & {*module.split(".")}


def is_within(module: str, packages: Iterable[str]) -> bool:
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def import_named(settings: Mapping[str, Any]) -> None:
    """Import the nodes and estimators that a user's settings name, so that a model may name them too."""
    for key, value in settings.items():
        for target in _classes_in({"class": value} if key.endswith(".type") else value):
            # The graph that gets the setting says what is wrong with it.
            with suppress(InputError):
                import_class(target, object, "a class")


def _classes_in(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        if isinstance(target := value.get("class"), str):
            yield target
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from _classes_in(item)
