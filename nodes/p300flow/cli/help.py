"""Help that shows what to write, and not Python's types."""

import re
from typing import Any

from typer.core import TyperCommand

_TYPED = re.compile(r"(\S+) <(?:list\[\w+\]|str|path|int|float)(?: range)?>")


class PlainCommand(TyperCommand):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # The first sentence, which is otherwise cut off at the edge of the terminal.
        self.short_help = (self.help or "").partition(". ")[0].removesuffix(".") + "."

    def format_options(self, ctx: Any, formatter: Any) -> None:
        write = formatter.write_dl
        formatter.write_dl = lambda rows: write([(_TYPED.sub(_plainly, term), meaning) for term, meaning in rows])
        super().format_options(ctx, formatter)


def _plainly(typed: re.Match[str]) -> str:
    """An option's value is called after the option. An argument has a name already."""
    name = typed[1]
    return f"{name} {name.lstrip('-').upper()}" if name.startswith("-") else name
