"""What the window can show."""

from typing import NamedTuple, TypeAlias

from p300flow.speller.pages import Page


class Grid(NamedTuple):
    page: Page
    message: str
    # One line under the message.
    note: str = ""
    lit: frozenset[int] = frozenset()
    # The cell to attend to, or that has just been chosen.
    marked: int | None = None


class Briefing(NamedTuple):
    """For the carer, while nothing flashes."""

    title: str
    paragraphs: tuple[str, ...]
    warning: str
    message: str
    # Each one's name and state.
    electrodes: tuple[tuple[str, str], ...]


Scene: TypeAlias = Grid | Briefing
