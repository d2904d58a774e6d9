"""How today differs from the calibration, as the voter finds out from flash to flash and from letter to letter."""

import math
import statistics

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.delays import DELAYS, ON_TIME, by_delay, first_timing, likeliest_delay, next_timing
from p300flow.algorithms.evidence import Evidence, Observation, ScoreModel
from p300flow.algorithms.noise import RUNS, noise_power
from p300flow.server.findings import Finding, roughly
from p300flow.trials.frames import Change, Score
from p300flow.trials.reasons import Reason, because

# Those that weigh evidence were chosen on calibration letters (docs/benchmarks.md).
# Those that only say when to tell the operator are guesses.

# A flash's scores at all delays are about this many independent values, and hold this share of a response's power.
VALUES_IN_DELAYS = 4.0
RESPONSE_IN_DELAYS = 0.25
# The chance that a letter brings a response: at first, and at least and at most after any other letter. It says how
# much a letter teaches of the delay and the gain, and has no say in whether a cell is selected.
RESPONSE_AT_FIRST = 0.5
RESPONSE_LEAST, RESPONSE_MOST = 0.2, 0.95
# A trial whose signal is this many times larger, smaller or noisier than another's is not like it.
CHANGE = 1.25
# Nor is one whose channels are this many times stranger.
STRANGE = 2.5
# Without some channels the response may be this much less clear, and the noise this small.
WEAKENED = 0.5
# The chance that the response has grown with the signal, as it does with another gain and not with more noise,
# and the chance that the answer changes between two letters.
GROWS, GROWTH_CHANGES = 0.2, 0.1
# New noise has a shape of its own, which the model does not know, so its evidence counts for only this much.
TRUST_IN_NOISE = 0.65
# A trial's noise is new from this size on. Below it are the stray artefacts that the calibration had too.
NEW_NOISE = 1.1
# The operator is told of this much noise over this many flashes, and of a delay of this many seconds.
NOTABLE_NOISE, HOPELESS_NOISE, NOTABLE_FLASHES = 1.5, 3.0, 24
NOTABLE_DELAY, SURE_OF_DELAY = 0.03, 0.9
# A response's own latency varies by more than this from letter to letter.
DELAY_STEP_MS = 5
# A guess: the usual level of single items' scores is a mean over at least and at most this many flashes.
LEVEL_FLASHES = (4, 80)


class Level(msgspec.Struct):
    """One trial's signal against the calibration's. The ratios are geometric means over its flashes."""

    n_flashes: int = 0
    noise: float = 1.0
    gain: float = 1.0
    strangeness: float = 1.0
    lacks_channels: bool = False

    def add(self, noise: float, change: Change) -> None:
        self.n_flashes += 1
        self.noise *= (noise / self.noise) ** (1 / self.n_flashes)
        self.gain *= (change.gain / self.gain) ** (1 / self.n_flashes)
        self.strangeness *= (max(1.0, change.strangeness) / self.strangeness) ** (1 / self.n_flashes)
        self.lacks_channels = change.lacks_channels

    def is_like(self, other: "Level") -> bool:
        return (
            1 / CHANGE < self.noise / other.noise < CHANGE
            and 1 / CHANGE < self.gain / other.gain < CHANGE
            and self.strangeness < STRANGE * other.strangeness
            and self.lacks_channels == other.lacks_channels
        )


class Conditions(msgspec.Struct):
    # The power of each recent flash's scores against the calibration's, the latest first.
    powers: list[float] = []
    timing: Array = msgspec.field(default_factory=first_timing)
    follows_delay: bool = False
    grows: float = GROWS
    response: float = RESPONSE_AT_FIRST
    # Of the open trial, and of the last one, for which `response` and `grows` hold.
    level: Level = msgspec.field(default_factory=Level)
    last_level: Level = msgspec.field(default_factory=Level)
    # Of single items: the usual score at each delay, and how many it rests on.
    usual_scores: Array | None = None
    n_single_items: int = 0

    def observe(self, score: Score, model: ScoreModel) -> Observation:
        """Take in a flash's noise."""
        scores = score.at_delays()
        self.follows_delay = scores is not None
        if scores is None:
            scores, n_values, usual = np.array([score.value]), 1.0, model.variance(1.0)
        else:
            n_values, usual = VALUES_IN_DELAYS, float(model.power) or model.variance(RESPONSE_IN_DELAYS)
        change = score.change
        if score.bias is None:
            centred = change.gain * (scores - float(model.mean))
        else:
            # In a smaller signal the mean response to all flashes is smaller too, and the noise would not hide that.
            centred = scores - score.bias - min(1.0, change.gain) * (float(model.mean) - score.bias)
        self.powers = [float(centred.dot(centred)) / (len(centred) * usual), *self.powers[: RUNS[-1] - 1]]
        # A lull is not trusted to last, unless it has a cause.
        weakening = WEAKENED if change.lacks_channels else 1.0
        noise = max(math.sqrt(noise_power(self.powers, n_values)), weakening * min(1.0, change.gain))
        self.level.add(noise, change)
        # A response that had grown by more than the noise would be clearer than in the calibration.
        gain = weakening * min(change.gain, noise)
        if noise == gain == 1 or self.level.noise < NEW_NOISE:
            return Observation(centred, noise, gain)
        is_only_the_gain = self._growth().item(1) if noise < CHANGE * change.gain else 0.0
        return Observation(centred, noise, gain, TRUST_IN_NOISE + (1 - TRUST_IN_NOISE) * is_only_the_gain)

    def less_usual_level(self, observation: Observation, model: ScoreModel) -> Observation:
        """Among many single items a target is far rarer than in the calibration, so the others' scores lie elsewhere.

        Left as they are, they would count for whichever cells are shown most, and a plan would show only those.
        """
        usual = np.full(len(observation.scores), model.baseline) if self.usual_scores is None else self.usual_scores
        scores, most = observation.scores - usual, float(model.noise) * observation.noise
        self.n_single_items += 1
        # Clipped, so that targets move it little.
        n_flashes = min(LEVEL_FLASHES[0] + self.n_single_items, LEVEL_FLASHES[1])
        self.usual_scores = usual + scores.clip(-most, most) / n_flashes
        return observation._replace(scores=scores)

    def prior(self) -> Array:
        """The probability of each delay, with a response that has not and that has grown: (n_delays, 2)."""
        return by_delay(self.timing)[:, None] * self._growth()

    def learn(self, evidence: Evidence, cell_prior: Array) -> None:
        """Take in a finished trial."""
        of_cells, no_response = evidence.likelihoods()
        response = of_cells @ cell_prior
        # Responses that have nothing to do with the flashes, as when markers are wrong, must not teach a delay.
        of_delays = (self.prior() * response).sum(axis=1)
        if discounted := float((of_delays * evidence.discounts()).sum()):
            no_response *= float(of_delays.sum()) / discounted
        # Earlier letters vouch for no signal but one like theirs.
        chance = self.response if self.level.is_like(self.last_level) else RESPONSE_LEAST
        either, prior = chance * response + (1 - chance) * no_response, self.prior()
        joint = either * prior
        if total := float(joint.sum()):
            of_delay = joint.sum(axis=1) / prior.sum(axis=1)
            self.timing = next_timing(self.timing * np.append(of_delay, of_delay[ON_TIME]) / total)
            self.grows = (1 - GROWTH_CHANGES) * float(joint[:, 1].sum()) / total + GROWTH_CHANGES * GROWS
            self.response = RESPONSE_MOST - (RESPONSE_MOST - RESPONSE_LEAST) * (1 - chance) * no_response / total
        self.last_level, self.level = self.level, Level()

    def delay(self, response: Array | float = 1.0) -> float | None:
        """Seconds by which responses are later than in the calibration, given also an open trial's likelihoods."""
        if not self.follows_delay:
            return None
        seconds = likeliest_delay((self.prior() * response).sum(axis=1))
        return round(1000 * seconds / DELAY_STEP_MS) * DELAY_STEP_MS / 1000

    def is_sure_of_delay(self) -> bool:
        """Whether responses are notably late or early beyond doubt. Their own latency varies too."""
        chances, least = by_delay(self.timing), NOTABLE_DELAY - 0.015
        is_sure = max(chances[least < DELAYS].sum(), chances[-least > DELAYS].sum()) > SURE_OF_DELAY
        return bool(is_sure and abs(self.delay() or 0.0) >= NOTABLE_DELAY)

    def what_changed(self) -> Reason | None:
        """How the open trial's signal differs from the calibration's, if it does."""
        if self.level.is_like(Level()):
            return None
        if self.level.lacks_channels:
            return because("lacks_channels")
        if self.level.noise >= CHANGE:
            return because("noisy", roughly(self.level.noise))
        if self.level.strangeness >= STRANGE:
            return because("strange")
        return because("gain", roughly(self.level.gain))

    def noise_finding(self) -> Finding | None:
        if len(self.powers) < NOTABLE_FLASHES / 2:
            return None
        gain = self.level.gain if self._growth()[1] > 0.5 else 1.0
        noise = math.sqrt(statistics.median(self.powers[:NOTABLE_FLASHES])) / gain
        if noise < NOTABLE_NOISE:
            return None
        outcome = "few letters or none can be typed" if noise >= HOPELESS_NOISE else "letters take more flashes"
        return Finding(
            f"The last flashes had {roughly(noise)} times the calibration's noise, so {outcome}: "
            "check the cap, the reference and the ground, and whether the person is tense or moving.",
            noise >= HOPELESS_NOISE,
        )

    def _growth(self) -> Array:
        if self.level.gain < 1 / CHANGE:
            grows = 1.0  # Noise cannot make a signal smaller.
        elif self.level.is_like(self.last_level):
            grows = self.grows
        else:
            grows = 0.5 if self.level.lacks_channels else GROWS
        return np.array((1 - grows, grows))
