"""What a person or their carer can change."""

import unicodedata
from collections import Counter
from typing import Annotated, Literal, TypeAlias

import msgspec

from p300flow.text.editor import BACKSPACE, DELETE_WORD, SPACE

Colour: TypeAlias = Annotated[str, msgspec.Meta(pattern="^#[0-9a-fA-F]{6}$")]

MOST_CALIBRATION_LETTERS = 20
WORD = "*"
SPEAK, YES, NO, PHRASES, NUMBERS, BACK, REST, WAKE = "SPEAK", "YES", "NO", "PHRASES", "123", "BACK", "REST", "WAKE"
CLEAR, UNDO, CALL, MISTAKE = "CLEAR", "UNDO", "CALL", "MISTAKE"
COMMANDS = (SPACE, BACKSPACE, DELETE_WORD, UNDO, CLEAR, SPEAK, YES, NO, CALL, PHRASES, NUMBERS, REST)
LABELS = {MISTAKE: "That was a mistake."}
# Seconds. Flashes that are closer than this need the carer's consent.
SAFE_INTERVAL = 0.1
# A colour is a saturated red if red is this share of it (WCAG 2, "red flash threshold").
SATURATED_RED = 0.8

# Every setting, with its default. A new person's file starts as this.
DEFAULTS = """\
version = 1

# The cells, row by row, with spaces between them. A star is a predicted word.
grid = [
    "* * * * * * SPEAK YES NO CALL",
    "A B C D E F G H I J",
    "K L M N O P Q R S T",
    "U V W X Y Z SPACE . , ?",
    "' ! - BACKSPACE DELETE_WORD UNDO CLEAR PHRASES 123 REST",
]
# "english", or the name of a text file in any language, from this file's folder. "neural" predicts English better,
# and needs the extra of that name.
language = "english"
# Part of the name of one of the system's voices, or a language's code such as "de". Empty follows the language.
voice = ""
# A command to run on a call and on each utterance, such as one that rings a phone. It reads the text on its input.
command = ""

# Seconds from one flash to the next, and between two selections.
interval = 0.15
pause = 2.5
# Seconds for which the screen is dark between two chances to wake or call, at rest. With inf, only a carer can wake it.
dark_rest = 0
# Whether to flash the likeliest cells most. If false, rows and columns flash.
planned = true
# How sure a selection must be, or "fastest".
confidence = 0.97
# How often something may be selected by chance while the person attends to nothing: 0.03 is 3 turns in 100 at most.
# A smaller number is safer, and slower.
chance = 0.03

# Which monitor to use, counting from 1.
screen = 1
# The size of the writing, as a share of the usual, and the name of an installed font.
size = 1.0
font = ""
background = "#000000"
dim = "#707070"
lit = "#ffffff"
accent = "#ffc040"

# What a command is shown and spoken as, such as YES = "Oui". MISTAKE is what Undo says after speech.
# Other settings must stand above this line.
[labels]
"""


class Settings(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    grid: list[str]
    language: str
    voice: str
    command: str
    interval: Annotated[float, msgspec.Meta(ge=0.06, le=2)]
    pause: Annotated[float, msgspec.Meta(ge=0.5, le=60)]
    dark_rest: Annotated[float, msgspec.Meta(ge=0)]
    planned: bool
    confidence: Annotated[float, msgspec.Meta(ge=0.5, lt=1)] | Literal["fastest"]
    chance: Annotated[float, msgspec.Meta(ge=1e-6, le=0.5)]
    screen: Annotated[int, msgspec.Meta(ge=1)]
    size: Annotated[float, msgspec.Meta(ge=0.5, le=2)]
    font: str
    background: Colour
    dim: Colour
    lit: Colour
    accent: Colour
    labels: dict[str, str]

    def __post_init__(self) -> None:
        rows, cells = self.rows, Counter(cell for row in self.rows for cell in row)
        if len(rows) < 2 or len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
            raise ValueError(f"the grid needs two or more rows of one length, not {[len(row) for row in rows]} cells")
        for cell, count in cells.items():
            if len(cell) > 1 and cell not in COMMANDS:
                raise ValueError(f"the grid's cell {cell!r} is neither one character nor one of {', '.join(COMMANDS)}")
            if count > 1 and cell != WORD:
                raise ValueError(f"the grid has the cell {cell!r} {count} times")
        if sum(len(cell) == 1 and cell != WORD for cell in cells) < 2:
            raise ValueError("the grid needs at least two characters")
        if unknown := self.labels.keys() - {*COMMANDS, BACK, WAKE, MISTAKE}:
            raise ValueError(f"there is no command {min(unknown)!r} to label")

    @property
    def rows(self) -> list[list[str]]:
        return [unicodedata.normalize("NFC", row).split() for row in self.grid]

    @property
    def n_words(self) -> int:
        return sum(row.count(WORD) for row in self.rows)

    @property
    def symbols(self) -> set[str]:
        return {cell for row in self.rows for cell in row}

    def label(self, symbol: str) -> str:
        usual = LABELS.get(symbol, symbol.replace("_", " ").capitalize())
        return self.labels.get(symbol, usual) if len(symbol) > 1 else symbol

    def hazards(self) -> list[str]:
        """What makes this flashing riskier than the usual."""
        hazards = [f"It flashes {1 / self.interval:.0f} times a second, by the setting interval."] * (
            self.interval < SAFE_INTERVAL
        )
        for name in ("lit", "dim", "background"):
            channels = [(value / 255) ** 2.2 for value in bytes.fromhex(getattr(self, name)[1:])]
            if channels[0] > 0.01 and channels[0] >= SATURATED_RED * sum(channels):
                hazards.append(f"It flashes to or from a saturated red, by the setting {name}.")
        return hazards
