"""What symbols do to a text, and the words that a text holds."""

import re
import unicodedata
from typing import Literal, TypeAlias

from p300flow.core.layout import SPACE_NAMES

END = " "
# Stands for the word before a sentence's first.
START = "<s>"
BACKSPACE_NAMES = ("backspace", "bs", "del", "delete", "undo", "<", "\N{ERASE TO THE LEFT}", "\N{LEFTWARDS ARROW}")
DELETE_WORD_NAMES = ("delete word", "delete_word", "delword")
_SENTENCE_END = re.compile("[.!?\n\N{IDEOGRAPHIC FULL STOP}\N{DEVANAGARI DANDA}\N{ARABIC QUESTION MARK}]")
_APOSTROPHES = "'\N{RIGHT SINGLE QUOTATION MARK}"

Kind: TypeAlias = Literal["letter", "space", "backspace", "delete word", "digit", "punctuation", "command"]


def kind_of(symbol: str) -> Kind:
    name = symbol.casefold()
    if name in SPACE_NAMES:
        return "space"
    if name in BACKSPACE_NAMES or name in DELETE_WORD_NAMES:
        return "backspace" if name in BACKSPACE_NAMES else "delete word"
    if len(symbol) != 1:
        return "command"
    return "letter" if _is_letter(symbol) else "digit" if symbol.isdigit() else "punctuation"


def after(text: str, symbol: str, *, is_word: bool = False) -> str:
    """The text once a symbol has been chosen. A word takes the place of its beginning, and a space follows it."""
    if is_word:
        return whole_words(text) + symbol + END if symbol else text
    match kind_of(symbol):
        case "backspace":
            return text[:-1]
        case "delete word":
            return text.rstrip().removesuffix(text.split()[-1]) if text.strip() else ""
        case "space" | "command":
            return text + END
    return text + symbol


def sentences(text: str) -> list[list[str]]:
    """The words of each sentence, in lower case."""
    folded = fold(text)
    breaks = {ord(character): END for character in set(folded) if not _is_in_word(character)}
    return [
        [word for piece in sentence.translate(breaks).split() if (word := piece.strip("'"))]
        for sentence in _SENTENCE_END.split(folded)
    ]


def split_context(text: str) -> tuple[tuple[str, ...], str]:
    """The two words before the one that is being written, and the `key` of what there is of that one."""
    done = whole_words(text)
    return tuple([START, *sentences(done[-200:])[-1]][-2:]), key(fold(text[len(done) :]))


def key(word: str) -> str:
    """A word as it is typed on a grid that has no apostrophe."""
    return word.replace("'", "") if "'" in word else word


def fold(text: str) -> str:
    return unicodedata.normalize("NFC", text.lower()).replace(_APOSTROPHES[1], "'")


def whole_words(text: str) -> str:
    """The text without the word that is being written."""
    end = len(text)
    while end and _is_in_word(text[end - 1]):
        end -= 1
    return text[:end]


def _is_in_word(character: str) -> bool:
    return _is_letter(character) or character in _APOSTROPHES


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LM"
