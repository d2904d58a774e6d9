"""The string markers of BCI Essentials."""

import logging
import math
from collections.abc import Iterator
from typing import Literal

from p300flow.server.errors import InputError
from p300flow.server.frames import Frame
from p300flow.trials.frames import Decision, Train
from p300flow.trials.layout import MAX_CELLS, Layout
from p300flow.trials.markers.dialect import OVERTAKEN, Dialect
from p300flow.trials.recording import Trial

log = logging.getLogger(__name__)

# Not `Update Classifier`, which iterative training sends every few letters while the calibration goes on.
TRAIN_MARKERS = ("training complete", "train classifier")
# The label of a trial that has a target. Unity would take any answer to one for a selection.
TRAINING = "training"


class Essentials(Dialect, tag="bci-essentials"):
    """The P300 controller of BCI Essentials for Unity. The defaults suit Unity package 2.

    index_base: the number of the first item.
    reply_style: `probabilities` is `3:[0.1 0.2 0.7]`, for package 2; `list` is `[3]` and `plain` is `3`, for 1.
    """

    carries_layout = True

    index_base: Literal[0, 1] = 1
    reply_style: Literal["probabilities", "list", "plain"] = "probabilities"

    def stream_types(self) -> tuple[str, str]:
        if self.reply_style == "probabilities":
            return "BCI_Essentials_Markers", "BCI_Essentials_Predictions"
        return "LSL_Marker_Strings", "BCI"

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        words = marker.strip().casefold()
        if words == "trial started":
            yield from self.abort(onset, OVERTAKEN)
            # The number of items and the target come only with the flashes.
            self._starting = True
        elif words == "trial ends":
            self._starting = False
            yield from self._end(onset)
        elif words in TRAIN_MARKERS:
            yield Train()
        elif words.startswith("p300,"):
            yield from self._read_flash(words, onset)

    def reply(self, decision: Decision) -> list[str]:
        """Nothing for "none": every number, even 0, would select an item."""
        if decision.label == TRAINING and decision.model is None:
            self.counts["training trials"] += 1
            if self.counts["training trials"] == 1:
                log.warning("the run began with a model, so training trials are learnt from only with --learn")
        if decision.index is None or decision.layout is None or decision.label == TRAINING:
            return []
        item = decision.index + self.index_base
        if self.reply_style != "probabilities":
            return [f"[{item}]" if self.reply_style == "list" else str(item)]
        n_items = len(decision.layout.symbols)
        chosen = 1.0 if decision.probability is None else decision.probability
        shares = (chosen if cell == decision.index else (1 - chosen) / (n_items - 1) for cell in range(n_items))
        return [f"{item}:[{' '.join(f'{share:.4f}' for share in shares)}]"]

    def write(self, trial: Trial) -> Iterator[tuple[float, str]]:
        target = -1 if trial.target is None else trial.target + self.index_base
        yield trial.flashes[0].onset, "Trial Started"
        for flash in trial.flashes:
            items = ",".join(str(cell + self.index_base) for cell in flash.cells)
            kind = "s" if len(flash.cells) == 1 else "m"
            yield flash.onset, f"p300,{kind},{len(trial.layout.symbols)},{target},{items}"
        yield trial.flashes[-1].onset, "Trial Ends"

    def train_marker(self) -> str:
        return "Training Complete"

    def _reset(self, layout: Layout | None) -> None:
        super()._reset(layout)
        self._starting = False

    def _read_flash(self, marker: str, onset: float) -> Iterator[Frame]:
        try:
            n_items, target, *items = (int(word) for word in marker.rstrip(",").split(",")[2:])
        except ValueError:
            raise InputError("a flash is written p300,s or m,COUNT,TARGET,ITEM,...") from None
        layout = self._layout or numbered_layout(n_items, self.index_base)
        if self._starting:
            self._starting, cell = False, target - self.index_base
            is_training = 0 <= cell < len(layout.symbols)
            yield from self._start(onset, layout, *((cell, TRAINING) if is_training else ()))
        if n_items != len(layout.symbols):
            raise InputError(f"the front end has {n_items} items, but the layout has {len(layout.symbols)}")
        cells = [item - self.index_base for item in items]
        if not all(0 <= cell < n_items for cell in cells):
            raise InputError(
                f"an item is outside {self.index_base} to {n_items - 1 + self.index_base}; check index_base"
            )
        yield from self._flash(onset, cells)


def numbered_layout(n_items: int, first: int) -> Layout:
    """Items named by their numbers, as a square where they make one."""
    if not 2 <= n_items <= MAX_CELLS:
        raise InputError(f"there must be 2 to {MAX_CELLS} items, not {n_items}")
    side = math.isqrt(n_items)
    return Layout(tuple(str(first + item) for item in range(n_items)), side if side**2 == n_items else n_items)
