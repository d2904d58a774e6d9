"""What a reader is asked for."""

from dataclasses import dataclass
from pathlib import Path

from p300flow.core.errors import InputError
from p300flow.core.layout import Layout


@dataclass(frozen=True)
class Request:
    path: Path
    # What follows the colon in `s6.mat:train`.
    part: str | None = None
    layout: Layout | None = None

    def grid(self, own: Layout) -> Layout:
        """The user's symbols in place of the file's, which fixes the grid's shape."""
        if self.layout and (self.layout.rows, self.layout.columns) != (own.rows, own.columns):
            raise InputError(
                f"its grid is {own.rows} by {own.columns}, but the layout given is "
                f"{self.layout.rows} by {self.layout.columns}"
            )
        return self.layout or own
