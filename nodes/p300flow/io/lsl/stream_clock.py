"""Judges a live stream's declared rate and its stamps by each other, and by when its samples arrive."""

import logging

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.sample_clock import SampleClock
from p300flow.algorithms.timeline import RATE_ERROR, whole_if_near
from p300flow.io.lsl.connection import Pulled
from p300flow.server.errors import InputError

log = logging.getLogger(__name__)

# Unless a constant gives another reason, it is a guess that holds on the streams that the tests imitate.

# By the clock: how long samples wait when their stamps contradict the rate, how long uneven stamps are gathered for
# a judgement, and when a stream with no rate to be found is given up.
HOLD_SECONDS, WINDOW_SECONDS, GIVE_UP_SECONDS = 1.0, 4.0, 12.0
# How far a rate that is measured from uneven stamps, or from arrivals, may be off.
ROUGH_ERROR = 0.15
# Hz. Stamps that give another rate are not in seconds.
EEG_RATES = (16, 100_000)
USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048])


class StreamClock:
    """`rate` is the declared one until the stamps plainly give another. It is 0 while there is none."""

    def __init__(self, name: str, declared: float) -> None:
        self._name, self.rate = name, declared
        self._held: list[Pulled] = []
        self._is_holding = self._is_first_window = True
        self._stamps: list[Array] = []
        self._window_began = 0.0
        self._by_count: SampleClock | None = None
        self._n_counted = 0

    def take(self, pulled: Pulled) -> list[Pulled]:
        """The samples that can go on now, with stamps that agree with `rate`."""
        if self._by_count is None:
            known = pulled.stamps[np.isfinite(pulled.stamps)]
            # A window begins again with its first stamp that is a number.
            if not self._stamps or (len(known) and not len(self._stamps[0])):
                self._stamps, self._window_began = [], pulled.arrived
            self._stamps.append(known)
            self._review(pulled.arrived - self._window_began)
        if self._is_holding:
            self._held.append(pulled._replace(stamps=pulled.stamps.copy(), values=pulled.values.copy()))
            return []
        return [*self.release(), self._stamped(pulled)]

    def release(self) -> list[Pulled]:
        held, self._held = self._held, []
        return [self._stamped(pulled) for pulled in held] if self.rate else []

    def _review(self, seconds: float) -> None:
        if not self._is_holding and seconds < WINDOW_SECONDS:
            return
        stamps = np.concatenate(self._stamps)
        if not len(stamps):
            if seconds >= WINDOW_SECONDS:
                self._settle(np.nan, RATE_ERROR, 0, seconds)
            return
        even = even_rate(stamps)
        if self._is_holding and self.rate and (even is None or _agree(even, self.rate, RATE_ERROR)):
            self._is_holding = False
        elif even is not None and seconds >= HOLD_SECONDS and (self._is_first_window or even == np.inf):
            self._settle(even, RATE_ERROR, len(stamps), seconds)
        elif seconds < WINDOW_SECONDS:
            return
        elif self._is_first_window and (rough := rough_rate(stamps)):
            self._settle(rough, ROUGH_ERROR, len(stamps), seconds)
        elif self.rate:
            self._next_window()
        elif seconds > GIVE_UP_SECONDS:
            raise InputError(f"the stream {self._name!r} is not EEG: it declares no rate, and its samples keep none")

    def _settle(self, stamped: float, error: float, n_samples: int, seconds: float) -> None:
        arriving, declared = (n_samples - len(self._stamps[0])) / seconds, self.rate
        is_seconds = EEG_RATES[0] <= stamped <= EEG_RATES[1]
        if not declared and not is_seconds:
            raise InputError(f"the stream {self._name!r} declares no rate, and its stamps give none that EEG has")
        if not _agree(stamped, declared, error):
            if is_seconds and (_agree(arriving, stamped, ROUGH_ERROR) or not _agree(arriving, declared, ROUGH_ERROR)):
                self.rate = stamped
                said = f"{declared:g} Hz" if declared else "no rate"
                log.warning("the stream %r declares %s, but sends %g Hz, which is used", self._name, said, stamped)
            else:
                self._by_count = SampleClock(declared)
                fault = "do not advance" if stamped == np.inf else f"are not seconds at its {declared:g} Hz"
                fault = "are not numbers" if np.isnan(stamped) else fault
                log.warning("the stamps of %r %s, so its samples are timed by their arrival", self._name, fault)
        self._next_window()

    def _next_window(self) -> None:
        self._stamps, self._is_holding, self._is_first_window = [], False, False

    def _stamped(self, pulled: Pulled) -> Pulled:
        if self._by_count is None:
            return pulled
        numbers = self._n_counted + np.arange(len(pulled.stamps))
        self._n_counted += len(numbers)
        return pulled._replace(stamps=self._by_count.stamps(numbers, pulled.arrived), offset=0.0)


def even_rate(stamps: Array) -> float | None:
    """The rate of (n_times,) stamps that are evenly spaced, which is infinite if they all are the same."""
    steps = np.diff(stamps)
    if not steps.any():
        return np.inf
    return whole_if_near(float(1 / steps.mean())) if np.ptp(steps) < 0.2 * steps.min() else None


def rough_rate(stamps: Array) -> float | None:
    """The rate of stamps that wobble or come in bunches, if each fifth of them keeps it. A gap makes it None."""
    if (size := len(stamps) // 5) < 8:
        return None
    seconds = np.diff(stamps[: 5 * size].reshape(5, size).mean(axis=1))
    if not np.ptp(seconds) < ROUGH_ERROR * seconds.min():
        return None
    rate = float(size / seconds.mean())
    usual = float(USUAL_RATES[np.abs(USUAL_RATES - rate).argmin()])
    return usual if _agree(usual, rate, RATE_ERROR) else rate


def _agree(measured: float, rate: float, error: float) -> bool:
    return abs(measured - rate) < error * rate
