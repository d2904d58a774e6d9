"""How good a decoder is, and a decoder as it travels in a run."""

import math

import msgspec

from p300flow.algorithms.chance import RESPONSE_Z
from p300flow.server.errors import InputError
from p300flow.server.findings import Finding
from p300flow.server.frames import Fitted
from p300flow.server.plain import decode_array
from p300flow.signal.montage import Montage

# Below this, a 6 by 6 speller needs more than about 15 repetitions for a reliable letter.
POOR_AUC = 0.75
# A guess at how many letters must be right for a speed to be worth stating.
USABLE_ACCURACY = 0.9
NO_RESPONSE = (
    "No response was found in this calibration, so a cell is selected only on the strongest evidence, which may never "
    "come. That says nothing of whether the person is aware: electrodes, tiredness or the task can hide a response."
)


class Estimate(msgspec.Struct, frozen=True):
    """How the decoder did on calibration letters that were held out of its training."""

    letters: int
    # None for a model that was trained elsewhere.
    auc: float | None
    # The share of right letters after 1, 2, ... repetitions.
    accuracy: list[float]
    warnings: list[str] = []
    # The electrodes that looked faulty.
    suspects: list[str] = []
    # Why the model may have learnt from something other than a brain.
    doubt: str | None = None
    # Whether the letters' targets were worked out from the EEG, and how many people they came from, if from several.
    self_labelled: bool = False
    people: int = 0
    # Beside each accuracy, where they are known: its 95% interval, and the right letters a minute.
    intervals: list[tuple[float, float]] = []
    letters_per_minute: list[float] = []
    # By how many standard errors the attended cells outscored the other choices, if that is known.
    response_z: float | None = None
    # Whether the decoder has no voter, so that its work is to score stimuli and not to spell.
    only_scores: bool = False

    def __post_init__(self) -> None:
        if {len(self.intervals), len(self.letters_per_minute)} - {0, len(self.accuracy)}:
            raise ValueError("the estimate's lists differ in length")

    @property
    def response_found(self) -> bool | None:
        """None for a model that was trained elsewhere."""
        return None if self.response_z is None else self.response_z >= RESPONSE_Z

    @property
    def response_p(self) -> float | None:
        """How often a person with no response would do this well."""
        return None if self.response_z is None else math.erfc(self.response_z / math.sqrt(2)) / 2

    @property
    def is_ready(self) -> bool:
        return (self.auc or 0) >= POOR_AUC and self.response_found is not False and not self.suspects and not self.doubt

    def verdict(self) -> str:
        if self.doubt:
            return "Do not trust this calibration yet"
        if self.response_found is False:
            return "No response was found"
        if self.suspects:
            return f"Check these electrodes: {', '.join(self.suspects)}"
        if self.only_scores:
            return "Ready to score" if self.is_ready else "The response is weak"
        return "Ready to spell" if self.is_ready else "Calibrate longer"

    def finding(self) -> Finding | None:
        if self.doubt:
            return Finding(f"The calibration is in doubt, since {self.doubt}.")
        if self.only_scores:
            return Finding("No response was found in the calibration.") if self.response_found is False else None
        if self.response_found is False:
            return Finding(f"The calibration is poor: check the electrodes, and calibrate again. {NO_RESPONSE}", True)
        if self.auc is None or self.auc >= POOR_AUC:
            return None
        advice = "check the electrodes and that the person attends, and calibrate again"
        return Finding(
            f"The calibration is poor (AUC {self.auc:.2f}), so letters will be few and slow: {advice}.", True
        )

    def report(self) -> str:
        return self.summary() if self.auc is None else f"{self.verdict()}. {self.summary()}"

    def summary(self) -> str:
        if self.auc is None:
            return "It was trained elsewhere, so its accuracy is not known."
        if self.self_labelled:
            return (
                f"It was learnt without targets. On the {self.letters} letters that it is surest of, held-out single "
                f"flashes have AUC {self.auc:.3f}, which may flatter it."
            )
        units = "letters" if self.accuracy else "stretches"
        basis = f"{self.people} people, each held out" if self.people else f"{self.letters} held-out {units}"
        singles = "stimuli" if self.only_scores else "flashes"
        return f"{self._speed()}{self._accuracies()}On {basis}, single {singles} have AUC {self.auc:.3f}.{self._test()}"

    def _test(self) -> str:
        if (chance := self.response_p) is None:
            return ""
        written = "p < 0.001" if chance < 0.001 else f"p = {chance:.2g}"
        if self.response_found:
            return f" A response was found ({written})."
        what, others = ("targets", "stimuli") if self.only_scores else ("attended cells", "choices")
        return f" The {what} did not stand out from the other {others} by more than luck would ({written})."

    def _speed(self) -> str:
        """At the fewest repetitions that get nearly every letter right, since a wrong one must be put right."""
        counts = [count for count, share in enumerate(self.accuracy, 1) if share >= USABLE_ACCURACY]
        if not (counts and self.letters_per_minute) or self.response_found is False:
            return ""
        speed = self.letters_per_minute[counts[0] - 1]
        return f"Expect about {speed:.1f} right letters a minute, at {counts[0]} repetition{'s' * (counts[0] > 1)}. "

    def _accuracies(self) -> str:
        shares = []
        for count in sorted({1, 3, 5, len(self.accuracy)} & set(range(1, len(self.accuracy) + 1))):
            interval = " ({:.0%} to {:.0%})".format(*self.intervals[count - 1]) if self.intervals else ""
            shares.append(f"{self.accuracy[count - 1]:.0%} after {count}{interval}")
        ranges = ", with their likely range" * bool(self.intervals)
        return f"Right letters by repetitions{ranges}: {', '.join(shares)}. " if shares else ""


class Decoder(msgspec.Struct):
    """A model without its graph, and with its arrays under the names of the graph that is running."""

    fitted: dict[str, Fitted]
    montage: Montage
    estimate: Estimate

    @classmethod
    def unpacked(cls, packed: bytes) -> "Decoder":
        try:
            return msgspec.msgpack.decode(packed, type=cls, dec_hook=decode_array)
        except msgspec.DecodeError as error:
            raise InputError(f"the model in a trial's start is damaged: {error}") from error
