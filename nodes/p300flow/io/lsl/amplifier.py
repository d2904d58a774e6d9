"""Publishes a BrainFlow board as an LSL stream."""

import logging
import platform
import re
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams, LogLevels
from brainflow.exit_codes import BrainFlowError

from p300flow.algorithms.sample_clock import SampleClock
from p300flow.algorithms.sample_counter import SampleCounter
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.outlets import CLOSING_SECONDS, signal_outlet
from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Description
from p300flow.signal.montage import channel_key, name_channels

log = logging.getLogger(__name__)

POLL_SECONDS = 0.01
SILENCE_SECONDS = 5.0
# The first samples may have come this late, so later ones may seem this early.
EARLY_SECONDS = 0.25
# Boards whose electrodes cannot be moved, by how their names begin.
FIXED_ELECTRODES = ("Unicorn", "Muse", "Crown", "Notion", "BrainBit")
ADVICE = "Check that it is on and paired, that no other program has it open, and its --serial-port or --mac-address"
UNICORN_ADVICE = ". On Linux a Unicorn needs the library libbluetooth, and on macOS BrainFlow has no driver for it"


def find_board(name: str) -> int:
    boards = {board.name.removesuffix("_BOARD").lower().replace("_", "-"): int(board) for board in BoardIds}
    boards |= {"playback": boards["playback-file"]}
    del boards["no"]
    if (wanted := name.lower().replace("_", "-").removesuffix("-board")) not in boards:
        raise InputError(f"BrainFlow has no board {name!r}. {suggest(wanted, boards)}")
    return boards[wanted]


def describe_board(rows: Mapping[str, Any], channels: Sequence[str] | None, configs: Sequence[str]) -> Description:
    """rows: BrainFlow's description of the board."""
    n_channels, own = len(rows["eeg_channels"]), [name for name in rows.get("eeg_names", "").split(",") if name]
    is_renamed = any(channel_key(given) != channel_key(name) for given, name in zip(channels or (), own, strict=False))
    if is_renamed and rows["name"].startswith(FIXED_ELECTRODES):
        log.warning(
            "--channels mislabels this board, whose electrodes are fixed at %s. Leave it out, and calibrate again",
            ", ".join(own),
        )
    rates = [rows["sampling_rate"], *re.findall(r"^sampling_rate:(\d+)$", "\n".join(configs), re.MULTILINE)]
    labels = name_channels(channels or [*own, *[""] * n_channels][:n_channels])
    # BrainFlow passes on the volts of ANT Neuro's library as they are.
    return Description(float(rates[-1]), labels, "V" if rows["name"].startswith("AntNeuro") else "uV")


class Reasons:
    """BrainFlow's errors carry only a code. Why it failed stands in its log."""

    def __init__(self) -> None:
        # It keeps the file open, which on Windows stops it being deleted.
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._path, self._n_read = Path(self._folder.name) / "brainflow.log", 0
        try:
            BoardShim.set_log_file(str(self._path))
        except OSError as error:
            raise InputError(
                f"BrainFlow's library cannot be loaded; it may have no build for {platform.machine()}: {error}"
            ) from error
        BoardShim.set_log_level(LogLevels.LEVEL_ERROR)

    def explain(self, error: BrainFlowError) -> str:
        lines = self._path.read_text(errors="replace").splitlines()
        new, self._n_read = lines[self._n_read :], len(lines)
        return "; ".join(dict.fromkeys(re.sub(r"^(\[.*?\] )+", "", line).rstrip(". ") for line in new)) or str(error)


class Amplifier:
    """connection: BrainFlow's input parameters. configs: what to send to the board after each connection."""

    def __init__(
        self,
        board: int,
        connection: Mapping[str, Any],
        name: str,
        channels: Sequence[str] | None,
        configs: Sequence[str],
    ) -> None:
        self._reasons, self._configs = Reasons(), configs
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
        self._stream = describe_board(self._rows, channels, configs)
        self._eeg = eeg[: len(self._stream.channels)]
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
                    log.warning("the board has failed: %s", self._reasons.explain(error))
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
            highest = clock.number_at(heard_at + EARLY_SECONDS)
            stamps = clock.stamps(counter.numbers(data[self._rows["package_num_channel"]], highest), heard_at).tolist()
            signal.push_chunk(
                np.ascontiguousarray(data[self._eeg].T, np.float32), stamps if len(stamps) > 1 else stamps[0]
            )
            if counter.n_lost > 2 * n_told:
                log.warning("%d samples have been lost on the way from the board", n_told := counter.n_lost)

    def _connect(self) -> None:
        try:
            self._board.prepare_session()
        except BrainFlowError as error:
            advice = ADVICE + UNICORN_ADVICE * (self._rows["name"] == "Unicorn")
            raise InputError(f"cannot connect to the board: {self._reasons.explain(error)}. {advice}") from error
        for config in self._configs:
            try:
                self._board.config_board(config)
            except BrainFlowError as error:
                self._release()
                raise InputError(f"the board refuses --config {config!r}: {self._reasons.explain(error)}") from error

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
