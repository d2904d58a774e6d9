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
        # The latest cause, and the one that a carer has answered.
        self._cause: str | None = None
        self._answered: str | None = None
        self._began_at = self._last_at = self._answered_at = -math.inf
        self._is_clear = True

    def see(self, cause: str | None, now: float) -> None:
        """cause: None while the person can call, or while a carer has asked for a pause.

        Trouble is over only once there has been time for a selection, so that a fault which comes and goes counts.
        """
        was_clear, self._is_clear = self._is_clear, not cause
        if was_clear and now > self._last_at + GRACE_SECONDS:
            self.raised, self._answered, self._began_at = None, None, now
        if not cause:
            return
        self._cause, self._last_at = cause, now
        is_answered = cause == self._answered and now < self._answered_at + REMINDER_SECONDS
        if now >= self._began_at + GRACE_SECONDS and not is_answered:
            self.raised = self.raised or cause

    def answer(self) -> None:
        if self.raised:
            self.raised, self._answered, self._answered_at = None, self._cause, self._last_at
