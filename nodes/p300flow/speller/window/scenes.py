"""What the window can show."""

from typing import NamedTuple, TypeAlias

from p300flow.speller.window.pages import Page


class Grid(NamedTuple):
    page: Page
    message: str
    # One line under the message.
    note: str = ""
    lit: frozenset[int] = frozenset()
    # The cell to attend to, or that has just been chosen.
    marked: int | None = None
    is_flashing: bool = False


class Briefing(NamedTuple):
    """For the carer, while nothing flashes."""

    title: str
    paragraphs: tuple[str, ...]
    warning: str
    message: str
    # Each one's name and state, unless no head is to be drawn.
    electrodes: tuple[tuple[str, str], ...] | None


class Dark(NamedTuple):
    """A rest in which nothing flashes."""


class Overlay(NamedTuple):
    """What is shown with every scene."""

    # The latest utterances, the last one last, and whether that could be heard.
    said: tuple[str, ...] = ()
    was_heard: bool = True
    is_calling: bool = False
    # What has failed, for the carer.
    alerts: tuple[str, ...] = ()


Scene: TypeAlias = Grid | Briefing | Dark
