"""What a symbol is, and what a word is, in any script."""

import re
import unicodedata
from collections.abc import Collection
from typing import Literal, TypeAlias

END = " "
# Stands for the word before a sentence's first.
START = "<s>"
SPACE_NAMES = (" ", "space", "sp", "_")
BACKSPACE_NAMES = ("backspace", "bs", "del", "delete", "undo", "<", "\N{ERASE TO THE LEFT}", "\N{LEFTWARDS ARROW}")
DELETE_WORD_NAMES = ("delete word", "delete_word", "delword")
# Marks that close a word: those that a space follows, and those of scripts that have no spaces.
SPACED_MARKS = ".,?!\N{DEVANAGARI DANDA}\N{ARABIC QUESTION MARK}\N{ARABIC COMMA}"
WIDE_MARKS = "\N{IDEOGRAPHIC FULL STOP}\N{IDEOGRAPHIC COMMA}\uff01\uff0c\uff1f"
SENTENCE_MARKS = ".!?\N{IDEOGRAPHIC FULL STOP}\N{DEVANAGARI DANDA}\N{ARABIC QUESTION MARK}\uff01\uff1f"
_SENTENCE_END = re.compile(f"[{SENTENCE_MARKS}\n]")
DOTTED_I, DOTLESS_I = "\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}", "\N{LATIN SMALL LETTER DOTLESS I}"
# What a grid may lack: the apostrophe, the accents of the Latin, Greek and Cyrillic scripts, and two letters' forms.
_LOOSE = str.maketrans(
    {"'": None, DOTLESS_I: "i", "\N{GREEK SMALL LETTER FINAL SIGMA}": "\N{GREEK SMALL LETTER SIGMA}"}
    | dict.fromkeys(map(chr, range(0x300, 0x370)))
)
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


def sentences(text: str) -> list[list[str]]:
    """The words of each sentence, in lower case."""
    folded = fold(text)
    breaks = {ord(character): END for character in set(folded) if not _is_in_word(character)}
    return [
        [word for piece in sentence.translate(breaks).split() if (word := piece.strip("'"))]
        for sentence in _SENTENCE_END.split(folded)
    ]


def split_context(text: str) -> tuple[tuple[str, ...], str]:
    """The two words before the one that is being written, and what there is of that one."""
    done = whole_words(text)
    return tuple([START, *sentences(done[-200:])[-1]][-2:]), fold(text[len(done) :]).replace("'", "")


def key(word: str) -> str:
    """A word in lower case as it is typed on a grid that has no apostrophe and no accents."""
    if word.isascii():
        return word.replace("'", "") if "'" in word else word
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).translate(_LOOSE))


def fold(text: str, *, has_dotless_i: bool = False) -> str:
    """In lower case. has_dotless_i: as in Turkish, where the small form of I has no dot."""
    text = unicodedata.normalize("NFC", text).replace(DOTTED_I, "i").replace(_APOSTROPHES[1], "'")
    return (text.replace("I", DOTLESS_I) if has_dotless_i else text).lower()


def has_dotless_i(symbols: Collection[str]) -> bool:
    """A grid that has both capitals means the one with no dot by I."""
    return DOTTED_I in symbols


def as_on_grid(word: str, symbols: Collection[str]) -> str:
    """In capitals, if the grid's letters are. A letter that has no single capital stays, so that it keeps its sense."""
    if not any(len(symbol) == 1 and symbol.isupper() for symbol in symbols):
        return word
    dotted = word.replace("i", DOTTED_I) if has_dotless_i(symbols) else word
    return "".join(letter if len(letter.upper()) > 1 else letter.upper() for letter in dotted)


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
