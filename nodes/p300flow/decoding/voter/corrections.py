"""Finds the earlier decisions that the learner has since come to see otherwise."""

import msgspec

from p300flow.trials.frames import Correction, TrialStart
from p300flow.trials.learning_frames import Relabelled

# Front ends keep only so much that they can still change.
MOST_TRIALS = 50


class ReportedDecision(msgspec.Struct):
    """What the front end was last told of a trial."""

    start: TrialStart
    trial: int
    cell: int | None


class Corrector(msgspec.Struct):
    reported: list[ReportedDecision] = []
    relabelled: list[Relabelled] = []

    def note(self, start: TrialStart, trial: int, cell: int | None) -> None:
        if start.serial is not None:
            self.reported = [
                *self.reported[1 - MOST_TRIALS :],
                ReportedDecision(start, trial, cell),
            ]

    def corrections(self, chance: float | None) -> list[Correction]:
        """Those that have not been given yet. A trial that gave no letter must pass the test against chance."""
        by_serial, corrections = {label.serial: label for label in self.relabelled}, []
        for reported in self.reported if by_serial else ():
            label, symbols = by_serial.get(reported.start.serial or 0), reported.start.layout.symbols
            if not label or label.cell == reported.cell or label.cell >= len(symbols):
                continue
            has_attended = reported.cell is not None or not chance or chance * label.odds_against_chance >= 1
            if has_attended and not {label.cell, reported.cell} & set(reported.start.irreversible):
                reported.cell = label.cell
                corrections.append(
                    Correction(reported.trial, symbols[label.cell], label.cell, label.probability, reported.start.label)
                )
        return corrections
