"""The message that the person is writing: what the front end says that it is, or else what the editor makes of it."""

import msgspec

from p300flow.text.editor import MOST_DRAFT, MOST_STEPS, after
from p300flow.text.words import kind_of
from p300flow.trials.frames import Decision, TrialStart

# Of a longer message, only the end is shown.
MOST_TEXT = 2 * MOST_DRAFT
# A recording's events can be many trials ahead of its decisions.
MOST_TURNS = 1000


class Turn(msgspec.Struct):
    """A trial, of which the start or the decision may be known first. With no onset, it only tells the text."""

    onset: float | None
    # From the events: the front end's message before it, and the cells that are whole words.
    has_begun: bool = False
    told: str | None = None
    words: tuple[int, ...] = ()
    # From the decisions.
    trial: int | None = None
    symbol: str | None = None
    cell: int | None = None


class Message(msgspec.Struct):
    """Events and decisions come over separate links, so either may be ahead."""

    # The text is this, and then the turns, which may still be corrected.
    settled: str = ""
    turns: list[Turn] = []

    @property
    def text(self) -> str:
        text = self.settled
        for turn in self.turns:
            text = _after(text, turn)
        return text

    def tell(self, text: str) -> None:
        self.turns.insert(self._n_begun(), Turn(None, has_begun=True, told=text[-MOST_TEXT:]))
        self._settle()

    def begin(self, start: TrialStart) -> None:
        turn = self._turn_at(start.onset, self._n_begun())
        turn.has_begun, turn.told, turn.words = True, start.text and start.text[-MOST_TEXT:], start.words
        self._settle()

    def decide(self, decision: Decision) -> None:
        corrections = {correction.trial: correction for correction in decision.corrections}
        for turn in self.turns:
            if turn.trial in corrections:
                turn.symbol, turn.cell = corrections[turn.trial].symbol, corrections[turn.trial].index
        turn = self._turn_at(decision.began, self._n_decided())
        turn.trial, turn.symbol, turn.cell = decision.trial, decision.symbol, decision.index
        self._settle()

    def _n_begun(self) -> int:
        return max((number for number, turn in enumerate(self.turns, 1) if turn.has_begun), default=0)

    def _n_decided(self) -> int:
        return max((number for number, turn in enumerate(self.turns, 1) if turn.trial is not None), default=0)

    def _turn_at(self, onset: float, first: int) -> Turn:
        """The turn with that onset from number `first` on, which is added if there is none."""
        if (turn := next((turn for turn in self.turns[first:] if turn.onset == onset), None)) is None:
            self.turns.append(turn := Turn(onset))
        return turn

    def _settle(self) -> None:
        n_decided = sum(turn.trial is not None for turn in self.turns)
        while n_decided > MOST_STEPS or len(self.turns) > MOST_TURNS:
            oldest = self.turns.pop(0)
            self.settled = _after(self.settled, oldest)
            n_decided -= oldest.trial is not None


def _after(text: str, turn: Turn) -> str:
    text = text if turn.told is None else turn.told
    if turn.symbol is None:
        return text
    is_word = turn.cell in turn.words
    is_command = not is_word and (kind_of(turn.symbol) == "command" or turn.symbol.casefold() == "undo")
    # Only the front end knows what its commands do, and one that keeps the text will tell.
    # Until the trial's start has come, a word cannot be told from a command.
    if is_command and (turn.told is not None or not turn.has_begun):
        return text
    return after(text, turn.symbol, is_word=is_word)[-MOST_TEXT:]
