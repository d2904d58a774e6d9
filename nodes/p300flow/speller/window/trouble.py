"""Decides when someone must be told that the person cannot call."""

import math

# A restarted decoder and a short loss of the EEG are over sooner. With the time to notice, it stays under a minute.
GRACE_SECONDS = 20.0
# A carer who has answered has this long to mend it before they are told again.
REMINDER_SECONDS = 300.0


class TroubleWatch:
    def __init__(self) -> None:
        # Why the person cannot call, while someone is being told so.
        self.raised: str | None = None
        self._due_at = math.inf
        self._seen_at = self._cut_off_for = 0.0

    def see(self, cause: str | None, now: float) -> None:
        """cause: None while the person can call, or while a carer has asked for a pause.

        Time without trouble pays off only as much time with it, so that a fault which comes and goes is told of too.
        """
        elapsed, self._seen_at = now - (self._seen_at or now), now
        self._cut_off_for = min(max(self._cut_off_for + (elapsed if cause else -elapsed), 0.0), GRACE_SECONDS)
        if not self._cut_off_for:
            self.raised, self._due_at = None, math.inf
        elif cause and self._cut_off_for == GRACE_SECONDS:
            self._due_at = now if self._due_at == math.inf else self._due_at
            self.raised = self.raised or (cause if now >= self._due_at else None)

    def answer(self) -> None:
        if self.raised:
            self.raised, self._due_at = None, self._seen_at + REMINDER_SECONDS
