"""The symbols on the screen."""

import csv
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import msgspec

from p300flow.server.errors import InputError
from p300flow.server.files import read_text
from p300flow.text.words import SPACE_NAMES

MAX_CELLS = 4096
DEFAULT_LAYOUT = "ABCDEF GHIJKL MNOPQR STUVWX YZ1234 56789_"

LayoutSpec: TypeAlias = str | list[str | list[str]]


class Layout(msgspec.Struct, frozen=True):
    """Symbols on a grid. Cells count from 0, row by row."""

    symbols: tuple[str, ...]
    columns: int

    def __post_init__(self) -> None:
        if not 2 <= len(self.symbols) <= MAX_CELLS:
            raise InputError(f"a layout needs 2 to {MAX_CELLS} symbols, not {len(self.symbols)}")
        if self.columns < 1 or len(self.symbols) % self.columns:
            raise InputError(f"{len(self.symbols)} symbols do not fill rows of {self.columns}")

    @property
    def rows(self) -> int:
        return len(self.symbols) // self.columns

    def as_rows(self) -> list[list[str]]:
        return [list(self.symbols[start : start + self.columns]) for start in range(0, len(self.symbols), self.columns)]

    def code(self, cells: Sequence[int], *, rows_first: bool) -> int:
        """The inverse of `line`."""
        for code in range(1, self.rows + self.columns + 1):
            if self.line(code, rows_first=rows_first) == tuple(sorted(cells)):
                return code
        raise InputError("a flash is neither a row nor a column, which this dialect cannot express")

    def line(self, code: int, *, rows_first: bool) -> tuple[int, ...]:
        """The cells of a row or a column, where codes count from 1 through one kind and then the other."""
        if not 1 <= code <= self.rows + self.columns:
            raise InputError(f"flash code {code} is outside a {self.rows} by {self.columns} grid")
        is_row = code <= self.rows if rows_first else code > self.columns
        if is_row:
            row = code - 1 - (0 if rows_first else self.columns)
            return tuple(range(row * self.columns, (row + 1) * self.columns))
        column = code - 1 - (self.rows if rows_first else 0)
        return tuple(range(column, len(self.symbols), self.columns))

    def cell(self, symbol: str | int) -> int:
        """Where a symbol is; case counts only where the layout has both. A number is a cell already."""
        if not isinstance(symbol, str):
            if not 0 <= symbol < len(self.symbols):
                raise InputError(f"cell {symbol} is outside a layout of {len(self.symbols)}; cells count from 0")
            return int(symbol)
        symbol = unicodedata.normalize("NFC", symbol)
        if symbol in self.symbols:
            return self.symbols.index(symbol)
        folded = [cell_symbol.casefold() for cell_symbol in self.symbols]
        for name in SPACE_NAMES if symbol == " " else (symbol.casefold(),):
            if name in folded:
                return folded.index(name)
        raise InputError(f"{symbol!r} is not in the layout ({' '.join(self.symbols)})")

    def spell(self, text: str) -> list[int]:
        """The cells of a text, in which a longer symbol stands in brackets: `HI[BACKSPACE]`."""
        tokens = re.findall(r"\[([^\[\]]{2,})\]|(.)", unicodedata.normalize("NFC", text))
        return [self.cell(word or letter) for word, letter in tokens]


# Stands in where markers say only which flashes were targets: those light the first cell, and the others none.
FLAGS_ONLY = Layout(("flagged", "other"), 2)


def parse_layout(spec: LayoutSpec | Sequence[Sequence[str]]) -> Layout:
    """From `"ABC DEF"`, `"A,B YES,NO"`, `"3x4"`, a text file with a row on each line, or a list of rows."""
    if not isinstance(spec, str):
        written = iter(_split_rows([row for row in spec if isinstance(row, str)]))
        rows = [next(written) if isinstance(row, str) else list(row) for row in spec]
    elif shape := re.fullmatch(r"\s*(\d{1,9}) ?[xX*\N{MULTIPLICATION SIGN}] ?(\d{1,9})\s*", spec):
        return unnamed_layout(int(shape[1]), int(shape[2]))
    elif os.path.isfile(spec):  # noqa: PTH113 (Path.is_file raises on a string too long to be a name)
        rows = _read_rows(Path(spec))
    elif re.fullmatch(r"\S+\.(txt|csv|tsv)", spec):
        raise InputError(f"cannot read the layout {spec}: no such file")
    else:
        rows = _split_rows(spec.split())
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"a layout's rows must be equally long, not {[len(row) for row in rows]}")
    symbols = tuple(unicodedata.normalize("NFC", symbol) for row in rows for symbol in row)
    return Layout(symbols, len(rows[0]))


def unnamed_layout(rows: int, columns: int) -> Layout:
    """A grid whose symbols are not known, with each cell named after its place."""
    if rows * columns > MAX_CELLS:
        raise InputError(f"a layout of {rows} by {columns} has more than {MAX_CELLS} cells")
    names = (f"r{row + 1}c{column + 1}" for row in range(rows) for column in range(columns))
    return Layout(tuple(names), columns)


def as_text(symbol: str | None) -> str:
    """How a decision appears in spelled text."""
    if symbol is None:
        return "[none]"
    if len(symbol) == 1:
        return symbol
    return " " if symbol.casefold() in SPACE_NAMES else f"[{symbol}]"


def _read_rows(path: Path) -> list[list[str]]:
    rows = _split_rows([line.strip() for line in read_text(path).split("\n") if line.strip(",;\t ")])
    if not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    for number, row in enumerate(rows, 1):
        if not all(row):
            raise InputError(
                f"row {number} of the layout {path} has a blank cell; name every cell, and leave out titles"
            )
    return rows


def _split_rows(rows: list[str]) -> list[list[str]]:
    """A character separates only if every row has it; otherwise it is a symbol like any other."""
    rows = [unicodedata.normalize("NFC", row) for row in rows]
    for separator in "\t;, ":
        if all(separator in row for row in rows):
            cells = csv.reader(rows, delimiter=separator, skipinitialspace=True)
            return [[cell.strip() or cell for cell in row] for row in cells]
    return [list(row) for row in rows]
