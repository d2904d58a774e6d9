"""Checks a value against its type, and words the refusal with its name."""

from typing import Any

import msgspec

from p300flow.server.errors import InputError, suggest
from p300flow.server.plain import from_plain, to_plain


def check_argument(name: str, value: Any, kind: Any) -> Any:
    """The value as that type, which NumPy's numbers are turned into. The error has its name and its value."""
    try:
        return from_plain(bool(value) if kind is bool and value in (0, 1) else to_plain(value), kind)
    except (TypeError, ValueError, msgspec.ValidationError) as error:
        raise refusal(name, value, kind, str(error)) from error


def refusal(name: str, value: object, kind: Any, problem: str) -> InputError:
    if problem.startswith("Invalid enum"):
        schema = msgspec.json.schema(kind)
        choices = [choice for option in schema.get("anyOf", [schema]) for choice in option.get("enum", [])]
        problem = suggest(str(value), map(str, choices)) if choices else problem
    return InputError(f"{name} cannot be {value!r}. {problem}")
