"""What a person or their carer can change."""

import unicodedata
from collections import Counter
from typing import Annotated, Literal, NamedTuple, TypeAlias

import msgspec

from p300flow.text.editor import BACKSPACE, DELETE_WORD, SPACE

Colour: TypeAlias = Annotated[str, msgspec.Meta(pattern="^#[0-9a-fA-F]{6}$")]

MOST_CALIBRATION_LETTERS = 20
WORD = "*"
SPEAK, YES, NO, PHRASES, NUMBERS, BACK, REST, WAKE = "SPEAK", "YES", "NO", "PHRASES", "123", "BACK", "REST", "WAKE"
CLEAR, UNDO, CALL, MISTAKE = "CLEAR", "UNDO", "CALL", "MISTAKE"
RESTORE, AGAIN = "RESTORE", "AGAIN"
COMMANDS = (SPACE, BACKSPACE, DELETE_WORD, UNDO, CLEAR, RESTORE, SPEAK, AGAIN, YES, NO, CALL, PHRASES, NUMBERS, REST)
LABELS = {MISTAKE: "That was a mistake.", AGAIN: "Say again"}
# Seconds. Flashes that are closer than this need the carer's consent: on a grid, and where all come at one spot
# (WCAG 2, "three flashes").
SAFE_INTERVAL, SAFE_SINGLE_INTERVAL = 0.1, 1 / 3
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
# Whether to show the cells one at a time, large and in the middle, for a person who cannot steer their gaze.
# The grid can then be as short as ["YES NO CALL"].
one_at_a_time = false
# "english", or the name of a text file in any language, from this file's folder. "neural" predicts English better,
# and needs the extra of that name.
language = "english"
# Part of the name of one of the system's voices, or a language's code such as "de". Empty follows the language.
voice = ""
# A command to run on a call, on trouble and on each utterance, such as one that rings a phone. It reads the text on its
# input.
command = ""

# Seconds from one flash to the next, on the grid and one at a time, and between two selections.
interval = 0.15
single_interval = 0.35
pause = 2.5
# Seconds for which the screen is dark between two chances to wake or call, at rest. With inf, only a carer can wake it.
dark_rest = 0
# Whether to flash the likeliest cells most. If false, all flash equally often.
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


class Pace(NamedTuple):
    """The setting that is in force, its seconds between flashes, and the fewest that need no consent."""

    setting: str
    interval: float
    safe_interval: float


class Settings(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    grid: list[str]
    one_at_a_time: bool
    language: str
    voice: str
    command: str
    interval: Annotated[float, msgspec.Meta(ge=0.06, le=2)]
    single_interval: Annotated[float, msgspec.Meta(ge=0.06, le=2)]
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
        if self.one_at_a_time:
            if len(cells.keys() - {WORD}) < 2:
                raise ValueError("the grid needs at least two cells that are not stars")
        elif len(rows) < 2 or len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
            raise ValueError(f"the grid needs two or more rows of one length, not {[len(row) for row in rows]} cells")
        for cell, count in cells.items():
            if len(cell) > 1 and cell not in COMMANDS:
                raise ValueError(f"the grid's cell {cell!r} is neither one character nor one of {', '.join(COMMANDS)}")
            if count > 1 and cell != WORD:
                raise ValueError(f"the grid has the cell {cell!r} {count} times")
        if sum(len(cell) == 1 and cell != WORD for cell in cells) < 2 and not self.one_at_a_time:
            raise ValueError("the grid needs at least two characters")
        if unknown := self.labels.keys() - {*COMMANDS, BACK, WAKE, MISTAKE}:
            raise ValueError(f"there is no command {min(unknown)!r} to label")

    @property
    def rows(self) -> list[list[str]]:
        rows = [" ".join(self.grid)] if self.one_at_a_time else self.grid
        return [unicodedata.normalize("NFC", row).split() for row in rows]

    @property
    def pace(self) -> Pace:
        if self.one_at_a_time:
            return Pace("single_interval", self.single_interval, SAFE_SINGLE_INTERVAL)
        return Pace("interval", self.interval, SAFE_INTERVAL)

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
        setting, interval, safe = self.pace
        hazards = [f"It flashes {1 / interval:.2g} times a second, by the setting {setting}."] * (interval < safe)
        for name in ("lit", "dim", "background"):
            channels = [(value / 255) ** 2.2 for value in bytes.fromhex(getattr(self, name)[1:])]
            if channels[0] > 0.01 and channels[0] >= SATURATED_RED * sum(channels):
                hazards.append(f"It flashes to or from a saturated red, by the setting {name}.")
        return hazards
