"""What a person or their carer can change."""

import tomllib
from collections import Counter
from typing import Annotated, Literal, TypeAlias

import msgspec

Colour: TypeAlias = Annotated[str, msgspec.Meta(pattern="^#[0-9a-fA-F]{6}$")]

MOST_CALIBRATION_LETTERS = 20
WORD = "*"
SPACE, BACKSPACE, DELETE_WORD, CLEAR = "SPACE", "BACKSPACE", "DELETE_WORD", "CLEAR"
SPEAK, YES, NO, PHRASES, NUMBERS, BACK, REST, WAKE = "SPEAK", "YES", "NO", "PHRASES", "123", "BACK", "REST", "WAKE"
COMMANDS = (SPACE, BACKSPACE, DELETE_WORD, CLEAR, SPEAK, YES, NO, PHRASES, NUMBERS, REST)

# Every setting, with its default. A new person's file starts as this.
DEFAULTS = """\
version = 1

# The cells, row by row, with spaces between them. A star is a predicted word.
grid = [
    "* * * * * * YES NO",
    "A B C D E F G H",
    "I J K L M N O P",
    "Q R S T U V W X",
    "Y Z SPACE . , ? ' !",
    "BACKSPACE DELETE_WORD SPEAK CLEAR PHRASES 123 REST -",
]
# "english", or the name of a text file in any language, from this file's folder.
language = "english"
# Part of the name of one of the system's voices. Empty means its usual one.
voice = ""

# Seconds from one flash to the next, and between two selections.
interval = 0.15
pause = 2.5
# Whether to flash the likeliest cells most. If false, rows and columns flash.
planned = true
# How sure a selection must be, or "fastest".
confidence = 0.97
# How often something may be selected by chance while the person attends to nothing: 0.03 is 3 turns in 100 at most.
# A smaller number is safer, and slower.
chance = 0.03

# The size of the writing, as a share of the usual, and the name of an installed font for other scripts.
size = 1.0
font = ""
background = "#000000"
dim = "#707070"
lit = "#ffffff"
accent = "#ffc040"

# What a command is shown and spoken as, such as YES = "Oui".
[labels]
"""


class Settings(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    grid: list[str]
    language: str
    voice: str
    interval: Annotated[float, msgspec.Meta(ge=0.06, le=2)]
    pause: Annotated[float, msgspec.Meta(ge=0.5, le=60)]
    planned: bool
    confidence: Annotated[float, msgspec.Meta(ge=0.5, lt=1)] | Literal["fastest"]
    chance: Annotated[float, msgspec.Meta(ge=1e-6, le=0.5)]
    size: Annotated[float, msgspec.Meta(ge=0.5, le=2)]
    font: str
    background: Colour
    dim: Colour
    lit: Colour
    accent: Colour
    labels: dict[str, str]

    def __post_init__(self) -> None:
        rows, cells = self.rows, Counter(" ".join(self.grid).split())
        if len(rows) < 2 or len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
            raise ValueError(f"the grid needs two or more rows of one length, not {[len(row) for row in rows]} cells")
        for cell, count in cells.items():
            if len(cell) > 1 and cell not in COMMANDS:
                raise ValueError(f"the grid's cell {cell!r} is neither one character nor one of {', '.join(COMMANDS)}")
            if count > 1 and cell != WORD:
                raise ValueError(f"the grid has the cell {cell!r} {count} times")
        if sum(len(cell) == 1 and cell != WORD for cell in cells) < 2:
            raise ValueError("the grid needs at least two characters")
        if unknown := self.labels.keys() - {*COMMANDS, BACK, WAKE}:
            raise ValueError(f"there is no command {min(unknown)!r} to label")

    @property
    def rows(self) -> list[list[str]]:
        return [row.split() for row in self.grid]

    @property
    def n_words(self) -> int:
        return sum(row.count(WORD) for row in self.rows)

    def label(self, symbol: str) -> str:
        return self.labels.get(symbol, symbol.replace("_", " ").capitalize()) if len(symbol) > 1 else symbol


def parse_settings(text: str) -> Settings:
    """What the text leaves out keeps its default. Raises ValueError if it is malformed."""
    try:
        return msgspec.convert(tomllib.loads(DEFAULTS) | tomllib.loads(text), Settings)
    except msgspec.ValidationError as error:
        raise ValueError(str(error).replace("`$.", "`")) from error
