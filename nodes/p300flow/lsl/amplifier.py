"""Publishes a BrainFlow board as an LSL stream."""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from threading import Event
from typing import Any

import numpy as np
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
from brainflow.exit_codes import BrainFlowError

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.sample_clock import SampleClock
from p300flow.core.errors import InputError, suggest
from p300flow.core.frames import Description
from p300flow.core.montage import name_channels
from p300flow.lsl.library import load_pylsl
from p300flow.lsl.outlets import CLOSING_SECONDS, signal_outlet

log = logging.getLogger(__name__)

POLL_SECONDS = 0.01
SILENCE_SECONDS = 5.0
# A counter is believed once this many of its steps have been seen, and nearly all were the same.
LEAST_STEPS, REGULAR_SHARE = 100, 0.9


def find_board(name: str) -> int:
    boards = {board.name.removesuffix("_BOARD").lower().replace("_", "-"): int(board) for board in BoardIds}
    boards |= {"playback": boards["playback-file"]}
    del boards["no"]
    if (wanted := name.lower().replace("_", "-").removesuffix("-board")) not in boards:
        raise InputError(f"BrainFlow has no board {name!r}. {suggest(wanted, boards)}")
    return boards[wanted]


class SampleCounter:
    """Numbers the samples, and leaves gaps where the board's own counter shows that some were lost."""

    def __init__(self) -> None:
        self._steps: Counter[float] = Counter()
        self._count: float | None = None
        self.last, self.n_lost = -1, 0

    def numbers(self, counts: Array) -> Array:
        steps = np.diff(counts, prepend=counts[0] if self._count is None else self._count)
        self._count, advances = float(counts[-1]), np.ones(len(counts), dtype=np.int64)
        if self._steps.total() < LEAST_STEPS:
            self._steps.update(steps.tolist())
        else:
            ((usual, times),) = self._steps.most_common(1)
            # Boards wrap their counters at different values, so a loss across a wrap is left to the clock.
            if usual > 0 and times > REGULAR_SHARE * self._steps.total():
                advances = np.round(steps / usual).clip(1).astype(np.int64)
        numbers: Array = self.last + np.cumsum(advances)
        self.last, self.n_lost = int(numbers[-1]), self.n_lost + int(advances.sum()) - len(advances)
        return numbers


class Amplifier:
    """connection: BrainFlow's input parameters."""

    def __init__(self, board: int, connection: Mapping[str, Any], name: str, channels: Sequence[str] | None) -> None:
        BoardShim.disable_board_logger()
        parameters = BrainFlowInputParams()
        vars(parameters).update({key: value for key, value in connection.items() if value is not None})
        self._is_playback = board == BoardIds.PLAYBACK_FILE_BOARD
        if board in (BoardIds.PLAYBACK_FILE_BOARD, BoardIds.STREAMING_BOARD) and connection["master_board"] is None:
            raise InputError("this board passes on another's samples: name that one with --master-board")
        self._board = BoardShim(board, parameters)
        self._rows = BoardShim.get_board_descr(self._board.get_board_id())
        if not (eeg := self._rows.get("eeg_channels")):
            raise InputError(f"the board {self._rows['name']} has no EEG channels")
        if channels and len(channels) > len(eeg):
            raise InputError(f"{len(channels)} channels are named, and the board has {len(eeg)}")
        labels = channels or [*filter(None, self._rows.get("eeg_names", "").split(",")), *[""] * len(eeg)][: len(eeg)]
        self._eeg = eeg[: len(labels)]
        self._stream = Description(float(self._rows["sampling_rate"]), name_channels(labels), "uV")
        self._name = name

    def publish(self, stop: Event) -> None:
        """Until `stop` is set, or a file has been played. A board that falls silent is connected again."""
        self._connect()
        signal = signal_outlet(self._name, self._stream)
        log.info("publishing %r at %g Hz: %s", self._name, self._stream.rate, ", ".join(self._stream.channels))
        try:
            while self._is_playback and not signal.have_consumers():
                if stop.wait(0.05):
                    return
            while not stop.is_set():
                try:
                    self._board.start_stream()
                    self._pass_on(signal, stop)
                except BrainFlowError as error:
                    log.warning("the board has failed: %s", error)
                if self._is_playback:
                    return
                self._connect_again(stop)
        finally:
            self._release()
            time.sleep(CLOSING_SECONDS)

    def _pass_on(self, signal: Any, stop: Event) -> None:
        now, counter, clock = load_pylsl().local_clock, SampleCounter(), SampleClock(self._stream.rate)
        heard_at, n_told = now(), 0
        while not stop.wait(POLL_SECONDS) and now() < heard_at + SILENCE_SECONDS:
            if not (data := self._board.get_board_data()).size:
                continue
            heard_at = now()
            stamps = clock.stamps(counter.numbers(data[self._rows["package_num_channel"]]), heard_at).tolist()
            signal.push_chunk(
                np.ascontiguousarray(data[self._eeg].T, np.float32), stamps if len(stamps) > 1 else stamps[0]
            )
            if counter.n_lost > 2 * n_told:
                log.warning("%d samples have been lost on the way from the board", n_told := counter.n_lost)

    def _connect(self) -> None:
        try:
            self._board.prepare_session()
        except BrainFlowError as error:
            raise InputError(
                f"cannot connect to the board ({error}). Check that it is on and paired, that no other program has "
                "it open, and its --serial-port, --mac-address or --file"
            ) from error

    def _connect_again(self, stop: Event) -> None:
        while not stop.is_set():
            log.warning("the board sends nothing; connecting again")
            self._release()
            with suppress(InputError):
                return self._connect()
            stop.wait(SILENCE_SECONDS)
        return None

    def _release(self) -> None:
        with suppress(BrainFlowError):
            self._board.release_session()
