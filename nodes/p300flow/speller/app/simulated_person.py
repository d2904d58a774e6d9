"""A simulated person at the speller, who sees what its markers say is on the screen, and hears it speak."""

from threading import Event

from p300flow.algorithms.simulation import SimulatedPerson
from p300flow.io.lsl.replay import attend
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.link import MARKERS
from p300flow.speller.window.settings import BACK, REST, SPEAK, WAKE
from p300flow.text.editor import BACKSPACE, SPACE
from p300flow.text.words import whole_words
from p300flow.trials.frames import TrialStart
from p300flow.trials.markers.lookup import find_dialect

STREAM = "p300flowSimulatedPerson"
IDLE_TRIALS = 1


class Script:
    """Adds a sentence to the message, with one slip that is then corrected. Then speaks, rests, wakes and is done."""

    def __init__(self, composer: Composer, sentence: str, done: Event) -> None:
        before, self._composer = composer.editor.text, composer
        self._goal = " ".join(f"{before} {sentence}".upper().split()) + " "
        self._begun, self._done = len(before), done
        # The wrong letter that it last aimed for. The decoder may read that as the right one, or err by itself.
        self._slip: str | None = None
        self._has_slipped = False
        self._n_resting = self._n_unknown = 0

    def wish(self, start: TrialStart) -> int | None:
        symbols = start.layout.symbols
        if WAKE in symbols:
            self._n_resting += 1
            return symbols.index(WAKE) if self._n_resting > IDLE_TRIALS else None
        if BACK in symbols:
            return symbols.index(BACK)
        wanted = self._next_symbol(start)
        return symbols.index(wanted) if wanted in symbols else None

    def _next_symbol(self, start: TrialStart) -> str | None:
        if start.text is None:  # The speller is still learning, and shows a dot for each letter.
            self._n_unknown += 1
            return self._goal[self._begun + self._n_unknown - 1 :][:1].replace(" ", SPACE)
        text = start.text.upper()
        if self._composer.spoken:
            if text:
                return BACKSPACE
            if self._n_resting:
                self._done.set()
            return None if self._n_resting else REST
        if not self._goal.startswith(text):
            self._has_slipped |= text[-1] == self._slip
            return BACKSPACE
        is_written = text.rstrip() == self._goal.rstrip()
        if not self._has_slipped and len(text) > self._begun and (is_written or text.endswith(" ")):
            self._slip = "Q" if self._goal.startswith(text + "X") else "X"
            return self._slip
        if is_written:
            self._n_resting = 0
            return SPEAK
        word = self._goal[len(whole_words(text)) :].split()[0].lower()
        offered = [start.layout.symbols[cell] for cell in start.words]
        return word if word in offered else self._goal[len(text)].replace(" ", SPACE)


def simulate_person(script: Script, sitting: int, stop: Event) -> None:
    """The same head each time, so that a model holds from one day to the next, with new noise."""
    person = SimulatedPerson(256.0, seed=0, sitting=sitting)
    attend(person, find_dialect("json").reader(None), (STREAM, MARKERS), script.wish, stop)
