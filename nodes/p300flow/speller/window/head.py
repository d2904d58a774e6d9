"""Where an electrode of the 10-20 system lies, on a head seen from above with the nose up."""

import math
import re

# Forwards from the middle of the head, in quarters of the way to the ring of Fpz, T7 and Oz.
_ROWS = dict(zip(("n", "fp", "af", "f", "fc", "c", "cp", "p", "po", "o", "i"), range(5, -6, -1), strict=True))
_ROWS |= {"ft": 1, "t": 0, "tp": -1}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def place_on_head(name: str) -> tuple[float, float] | None:
    """Rightwards and downwards, where that ring has the radius 1."""
    name = re.sub(r"^eeg[-_ ]*", "", name.casefold()).strip(". ")
    match = re.fullmatch(r"([a-z]+?)(z|\d{1,2})", _OLD_NAMES.get(name, name))
    if not match or match[1] not in _ROWS or (number := 0 if match[2] == "z" else int(match[2])) > 10:
        return None
    row, side = _ROWS[match[1]], -1 if number % 2 else 1
    outwards = (number + 1) // 2 / 4 if abs(row) < 4 else float(number > 0)
    angle = math.radians(18 * min(4, max(-4, row)))
    return side * outwards * math.cos(angle), -row / 4 - outwards * (math.sin(angle) - row / 4) * (abs(row) < 5)
