"""Tells a wish to wake from a person who rests, and whose EEG now and then looks like a selection."""

import random

STEPS = 3
SURE = 0.97


class Waking:
    """The person must pick one cell several times in a row. It moves each time, so a resting gaze cannot do it."""

    def __init__(self, n_cells: int, chance: random.Random) -> None:
        self._n_cells, self._chance = n_cells, chance
        self.cell, self.steps = chance.randrange(n_cells), 0

    def wakes(self, chosen: int | None, probability: float | None) -> bool:
        is_hit = chosen == self.cell and (probability is None or probability >= SURE)
        self.steps = self.steps + 1 if is_hit else 0
        if is_hit:
            self.cell = (self.cell + self._chance.randrange(1, self._n_cells)) % self._n_cells
        return self.steps == STEPS
