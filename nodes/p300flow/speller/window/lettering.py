"""Draws text in any script: each stretch in its own direction, and in a font that has its letters."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

import pygame
import pygame.freetype

SMALLEST, LINE_SPACING = 10, 1.1
# ISO 15924 codes of the scripts whose letters join or move, by the first word of a letter's Unicode name.
SCRIPTS = {
    "ARABIC": "Arab",
    "HEBREW": "Hebr",
    "DEVANAGARI": "Deva",
    "BENGALI": "Beng",
    "GURMUKHI": "Guru",
    "GUJARATI": "Gujr",
    "TAMIL": "Taml",
    "TELUGU": "Telu",
    "KANNADA": "Knda",
    "MALAYALAM": "Mlym",
    "THAI": "Thai",
}
# Each character is written as L or R for a letter, N for a digit, s for what a number may hold, or a space.
_CLASSES = {"L": "L", "R": "R", "AL": "R", "EN": "N", "AN": "N", "CS": "s", "ES": "s", "ET": "s"}
_LEFT_TO_RIGHT = re.compile(r"L(?:[^R]*[LN])?|(?:(?<![LRN])s)?N(?:s?N)*")
_RIGHT_TO_LEFT = re.compile(r"R(?:[^L]*[RN])?")


class Lettering:
    """name: the font to use where it has a letter, or none for the built-in one."""

    def __init__(self, name: str) -> None:
        pygame.freetype.init()
        self._path: str | None = pygame.font.match_font(name) if name else None
        self.lacks_font = bool(name) and self._path is None
        self._paths = [self._path]
        self._path_for, self._font = lru_cache(4096)(self._find_path), lru_cache(128)(_load_font)
        self._width, self.fitted = lru_cache(4096)(self._measure), lru_cache(512)(self._fit)

    def draw_centred(self, surface: pygame.Surface, text: str, box: pygame.Rect, size: int, colour: str) -> None:
        image = self.fitted(text, box.width, box.height, size, colour, True)
        surface.blit(image, image.get_rect(center=box.center))

    def missing(self, text: str) -> list[str]:
        """Its characters that no installed font has."""
        return [own for own in dict.fromkeys(_printable(text)) if not (own.isspace() or _has(self._path_for(own), own))]

    def _fit(self, text: str, width: int, height: int, size: int, colour: str, is_centred: bool) -> pygame.Surface:
        """Wrapped, and in the largest size up to that one at which all of it fits. A cell's words stay whole."""
        text = _printable(text)
        while True:
            lines = [
                (line, is_right_to_left(part)) for part in text.split("\n") for line in self._wrap(part, width, size)
            ]
            is_split = is_centred and any(self._width(word, size) > width for word in text.split())
            paths = {self._path, *(path for path, _ in self._by_font(text))}
            pitch = round(LINE_SPACING * max(self._font(path, size).get_height() for path in paths))
            if size <= SMALLEST or (pitch * len(lines) <= height and not is_split):
                break
            size = max(SMALLEST, size * 9 // 10)
        images = [(self._line(line.rstrip(), size, colour, is_leftward), is_leftward) for line, is_leftward in lines]
        surface = pygame.Surface(
            (max(1, width), pitch * (len(lines) - 1) + images[-1][0].get_height()), pygame.SRCALPHA
        )
        for number, (image, is_leftward) in enumerate(images):
            spare = width - image.get_width()
            surface.blit(image, (spare // 2 if is_centred else spare * is_leftward, number * pitch))
        return surface

    def _wrap(self, text: str, width: int, size: int) -> Iterator[str]:
        line, used = "", 0
        for word in re.findall(r"\S+ ?| ", text):
            for piece in [word] if self._width(word.rstrip(), size) <= width else word:
                if line and used + self._width(piece.rstrip(), size) > width:
                    yield line
                    line, used = "", 0
                line, used = line + piece, used + self._width(piece, size)
        yield line

    def _measure(self, text: str, size: int) -> int:
        return sum(font.size(part)[0] for font, part in self._parts(text, size, is_right_to_left(text)))

    def _line(self, text: str, size: int, colour: str, is_leftward: bool) -> pygame.Surface:
        images = [
            (font.render(part, True, colour), font.get_ascent()) for font, part in self._parts(text, size, is_leftward)
        ]
        top = max((ascent for _, ascent in images), default=0)
        height = max((top - ascent + image.get_height() for image, ascent in images), default=1)
        line, left = pygame.Surface((sum(image.get_width() for image, _ in images), height), pygame.SRCALPHA), 0
        for image, ascent in images:
            left = line.blit(image, (left, top - ascent)).right
        return line

    def _parts(self, text: str, size: int, is_leftward: bool) -> Iterator[tuple[pygame.font.Font, str]]:
        """From left to right, each with a font that is set up for it until the next is taken."""
        for run, goes_left in directed_runs(text, is_leftward):
            parts = self._by_font(run)
            for path, part in parts[::-1] if goes_left else parts:
                font, names = self._font(path, size), (unicodedata.name(own, " ").split(" ")[0] for own in part)
                font.set_direction(pygame.DIRECTION_RTL if goes_left else pygame.DIRECTION_LTR)
                font.set_script(next((SCRIPTS[name] for name in names if name in SCRIPTS), "Latn"))
                # SDL refuses to draw what has no width.
                if font.size(part)[0]:
                    yield font, part

    def _by_font(self, text: str) -> list[tuple[str | None, str]]:
        """A word keeps to one font if any has all of it, or its letters would not join."""
        pieces = (
            piece
            for word in re.findall(r"\S+|\s", text)
            for piece in ([word] if not self.missing(word) and _has(self._path_for(word), word) else word)
        )
        return [(path, "".join(own)) for path, own in groupby(pieces, self._path_for)]

    def _find_path(self, text: str) -> str | None:
        """Fonts that other letters have needed come first, so that one script keeps to one font."""
        for path in [*self._paths, None]:
            if text.isspace() or _has(path, text):
                return path
        names = sorted(pygame.font.get_fonts(), key=lambda name: ("sans" not in name, "mono" in name, name))
        found = next((path for name in names if _has(path := pygame.font.match_font(name), text)), None)
        self._paths += [found] * bool(found)
        return found or self._path


def is_right_to_left(text: str) -> bool:
    return _classes(text).lstrip(" sN")[:1] == "R"


def directed_runs(text: str, is_leftward: bool) -> list[tuple[str, bool]]:
    """A line's stretches from left to right, each with whether it is read leftwards. A number is read rightwards."""
    runs, end = list[tuple[str, bool]](), 0
    for other in (_LEFT_TO_RIGHT if is_leftward else _RIGHT_TO_LEFT).finditer(_classes(text)):
        inner = text[other.start() : other.end()]
        runs += [
            (text[end : other.start()], is_leftward),
            *([(inner, False)] if is_leftward else directed_runs(inner, True)),
        ]
        end = other.end()
    runs = [run for run in (*runs, (text[end:], is_leftward)) if run[0]]
    return runs[::-1] if is_leftward else runs


def _classes(text: str) -> str:
    """A mark that is set on a letter goes with it."""
    classes = ""
    for kind in map(unicodedata.bidirectional, text):
        classes += classes[-1:] or " " if kind == "NSM" else _CLASSES.get(kind, " ")
    return classes


def _printable(text: str) -> str:
    return "".join(character for character in text if character.isprintable() or character == "\n")


@lru_cache(16)
def _face(path: str | None) -> "pygame.freetype.Font":
    return pygame.freetype.Font(path, 12)


def _has(path: str | None, text: str) -> bool:
    try:
        return None not in _face(path).get_metrics(text)
    except (OSError, pygame.error):
        return False


def _load_font(path: str | None, size: int) -> pygame.font.Font:
    # pygame draws its own font smaller than others.
    return pygame.font.Font(path, size * 3 // 4 if path else size)
