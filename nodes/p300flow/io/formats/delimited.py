"""Delimited text, however it was saved."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.errors import InputError
from p300flow.server.files import read_text
from p300flow.trials.recording import MAX_CHANNELS

MOST_BYTES = 2 << 30
SEPARATORS = ("\t", ";", "|", ",", " ")
UNIX_MILLISECONDS = (1e12, 1e13)
MISSING = ("", "na", "n/a", "#n/a", "null")
_NUMBER = re.compile(r"\s*([-+\N{MINUS SIGN}]?[\d.,]+([eE][-+]?\d+)?|nan)\s*", re.IGNORECASE)


@dataclass
class Table:
    """`header` is the last line above the numbers. Rows are split only when used, to spare memory."""

    separator: str
    header: list[str] | None
    lines: list[tuple[int, str]]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. All have the same width."""
        width = len(self.header or _split(self.lines[0][1], self.separator))
        for number, line in self.lines:
            cells = _split(line, self.separator)
            if len(cells) < width and number == self.lines[-1][0]:
                raise InputError(f"it is cut off: its last line has {len(cells)} of {width} values")
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                others = "the header names" if self.header and number == self.lines[0][0] else "the others have"
                raise InputError(f"line {number} has {len(cells)} values, where {others} {width}")
            yield number, cells[:width]

    def numeric_columns(self, columns: list[int]) -> list[int]:
        """Those columns, without any that holds notes or nothing in its first rows."""
        rows = [cells for _, cells in islice(self.rows(), 100)]
        return [column for column in columns if not _are_notes([row[column] for row in rows])]

    def drop_cut_line(self) -> bool:
        """Drop the last line if a crash left it unfinished, and say whether it did."""
        is_cut = len(self.lines) > 1 and len(_split(self.lines[-1][1], self.separator)) < len(self.header or ())
        del self.lines[len(self.lines) - is_cut :]
        return is_cut

    def numbers(self, cells: Sequence[str], line: int) -> Array:
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            return np.array([self.number(cell, line) for cell in cells])

    def number(self, cell: str, line: int) -> float:
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        if text.casefold() in MISSING:
            return math.nan
        try:
            return float(text.replace(",", ".") if self.separator != "," else text)
        except ValueError:
            raise InputError(f"line {line} has {cell!r} where a plain number belongs") from None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_table(path: Path, wanted: str = "a recording in any known format") -> Table:
    """wanted: what the file is said not to be, if it has no rows of numbers."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, MOST_BYTES).split("\n"), 1)
        if line.strip(' \t;,|"\xa0\x1a') and not re.match(r"\s*(#(?![A-Z/0]+[!?,;\t])|```)", line)
    ]
    if not lines:
        raise InputError("it is empty")
    separator = _separator([line[:2000] for _, line in lines[-20:]])
    starts = (index for index, (_, line) in enumerate(lines[:100]) if _is_data(_split(line, separator)))
    first = next(starts, None)
    if first is None:
        raise InputError(f"it is not {wanted}")
    width, header = len(_split(lines[first][1], separator)), None
    # The nearest full line above the numbers, unless that is a row of units under the names.
    for _, line in reversed(lines[max(0, first - 2) : first]):
        cells = [cell.strip() for cell in _split(line.rstrip(f" {separator}"), separator)]
        if len(cells) > width / 2 and (header is None or len(set(header)) <= max(3, len(header) / 2) < len(set(cells))):
            header = cells
    if header and len(header) > 2 * MAX_CHANNELS:
        raise InputError(f"it has more than {MAX_CHANNELS} channels")
    # R, and pandas with no index label, number the rows and give that column no name.
    if header and len(header) == width - 1 and _are_numbered([line for _, line in lines[first:][:20]], separator):
        header = ["", *header]
    if header is None:
        lines = [(number, line.rstrip().removesuffix(separator)) for number, line in lines]
    return Table(separator, header, lines[first:])


def _are_numbered(lines: list[str], separator: str) -> bool:
    rows = [_split(line, separator) for line in lines]
    firsts = [row[0].strip(' "') for row in rows if row[-1].strip()]
    return any(firsts == list(map(str, range(first, first + len(rows)))) for first in (0, 1))


def _separator(lines: list[str]) -> str:
    """A comma may be a decimal mark, so it separates only where nothing else does."""
    found = Counter(separator for line in lines for separator in SEPARATORS if separator in line.strip())
    return next((separator for separator in SEPARATORS if found[separator] > len(lines) / 2), ",")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _are_notes(cells: list[str]) -> bool:
    """Text with digits in most rows is taken for numbers that are badly written, so that it is reported."""
    n_with_digits = sum(bool(re.search(r"\d", cell)) for cell in cells)
    return not any(map(_NUMBER.fullmatch, cells)) and 2 * n_with_digits < len(cells)


def _is_data(cells: list[str]) -> bool:
    """Whether most of the row is numbers, as no title or header is."""
    filled = [cell for cell in cells[:50] if cell.strip()]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > max(1, len(filled) / 2)
