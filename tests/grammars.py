"""A simulated person with a very strong response, at front ends whose markers follow random grammars."""

from typing import NamedTuple

import numpy as np

import p300flow
from p300flow.trials.layout import Layout

RATE = 64.0
SYMBOLS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.?abcdefghijklmnopqrstuvwxyz"
CHANNELS = ("Cz", "Pz", "Oz")


class Session(NamedTuple):
    layout: Layout
    targets: list[int]
    # For each trial, its flashes: (onset, line or item from 0, cells).
    trials: list[list[tuple[float, int, tuple[int, ...]]]]
    singly: bool
    has_pauses: bool

    def recording(self, random):
        """The signal alone."""
        times = np.arange(round((self.trials[-1][-1][0] + 3) * RATE)) / RATE
        signal = random.normal(size=(len(times), len(CHANNELS)))
        for target, flashes in zip(self.targets, self.trials, strict=True):
            for onset in (onset for onset, _, cells in flashes if target in cells):
                signal += np.exp(-0.5 * ((times[:, None] - onset - 0.3) / 0.04) ** 2) * [1.2, 2, 0.8]
        return p300flow.Recording(signal, RATE, CHANNELS, "uV")

    def trial_at(self, onset):
        return max(number for number, flashes in enumerate(self.trials) if number == 0 or flashes[0][0] - 0.15 < onset)


def random_session(random, n_letters=5):
    singly = random.random() < 0.25
    rows, columns = random.integers((2, 3), (4, 5)) if singly else random.integers(3, 8, 2)
    layout = Layout(tuple(SYMBOLS[: rows * columns]), int(columns))
    lines = [layout.line(code + 1, rows_first=True) for code in range(rows + columns)]
    groups = [(cell,) for cell in range(rows * columns)] if singly else lines
    interval, repetitions = random.choice([0.125, 0.1875, 0.25]), random.integers(4, 9)
    has_pauses = random.random() < 0.85
    rest, pause = random.choice([0, 0, 1.25]) * has_pauses, random.uniform(2.5, 5) * has_pauses
    now, trials = 2.0, []
    for letter in range(n_letters):
        trials.append([])
        for _ in range(repetitions):
            for index in random.permutation(len(groups)).tolist():
                trials[-1].append((now, index, groups[index]))
                now += interval
            now += rest
        # A longer pause between words.
        now += np.round(pause * (1 + 2 * (letter == 2 and random.random() < 0.3)) * RATE) / RATE
    targets = random.integers(rows * columns, size=n_letters).tolist()
    return Session(layout, targets, trials, singly, has_pauses)


def random_markers(session, random):
    """(onset, value) in a random grammar, and its name."""
    rows, first = session.layout.rows, int(random.choice([0, 1, 1, 11, 33]))
    forms = {
        "from any code": lambda index, cells: str(first + index),
        "numbered": lambda index, cells: f"item {first + index}",
        "symbols": lambda index, cells: "".join(session.layout.symbols[cell] for cell in cells),
        "listed symbols": lambda index, cells: "lit: " + " ".join(session.layout.symbols[cell] for cell in cells),
    }
    if not session.singly:
        forms["two ranges"] = lambda index, cells: str(100 + index if index < rows else 200 + index - rows)
        forms["words"] = lambda index, cells: f"row{index + 1}" if index < rows else f"col{index - rows + 1}"
        forms["letters"] = lambda index, cells: f"R{index:02}" if index < rows else f"C{index - rows:02}"
    form = random.choice(list(forms))
    extras = ["none", "none", "flags", "flash ends", "repetition starts", "channels"]
    extra = random.choice(extras + ["offset"] * 3 * (form == "from any code"))
    is_framed = not session.has_pauses or random.random() < 0.4
    start, end, yes, no, off, again = (
        ("240", "250", "170", "160", "99", "230")
        if random.random() < 0.5
        else ("go!", "stop!", "+", "-", "off!", "next!")
    )
    per_repetition = len({index for _, index, _ in session.trials[0]})
    markers = []
    for number, (target, flashes) in enumerate(zip(session.targets, session.trials, strict=True)):
        markers += [(flashes[0][0] - 0.02, start)] * (is_framed and extra != "channels")
        for count, (onset, index, cells) in enumerate(flashes):
            value = forms[form](index, cells)
            markers += [(onset - 0.01, again)] * (extra == "repetition starts" and count % per_repetition == 0)
            markers += [(onset, yes if target in cells else no)] * (extra == "flags")
            if extra == "offset" and target in cells:
                value = str(int(value) + 100)
            markers.append((onset, f"{number + 1}\t{value}\t{int(target in cells)}" if extra == "channels" else value))
            markers += [(onset + 0.06, off)] * (extra == "flash ends")
        markers += [(flashes[-1][0] + 0.08, end)] * (is_framed and extra != "channels")
    return markers, f"{form}, {extra}, {'framed' if is_framed else 'unframed'}"


def damaged(markers, random):
    """With some dropped, some doubled, and a stretch cut from the start, the middle or the end."""
    dropped, doubled = random.choice([0, 0.01, 0.05], 2)
    cut = slice(
        start := random.choice([0, random.integers(len(markers)), len(markers) - 30]), start + random.integers(80)
    )
    kept = markers[: cut.start] + markers[cut.stop :]
    return [marker for marker in kept for _ in range(int(random.random() > dropped) + int(random.random() < doubled))]
