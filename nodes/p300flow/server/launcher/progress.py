"""Notices a graph whose nodes are all alive, and yet get nowhere."""

from collections.abc import Mapping

from p300flow.server.launcher.member import Member

# A link is marked, and so released, about once a second.
STALL_SECONDS = 20.0
# A node that has been silent for longer is busy or hung, which its own patience judges.
ALIVE_SECONDS = 2.5


class ProgressWatch:
    """Times are on the supervisor's clock."""

    def __init__(self) -> None:
        # For each link that waits: its released frames and those that its receiver has handled, and since when.
        self._waiting: dict[str, tuple[tuple[int, int], float]] = {}

    def stalled_link(self, members: Mapping[str, Member], now: float) -> str | None:
        """A link whose frames wait, though its receiver is idle and waits for no other link itself."""

        def is_alive(member: Member) -> bool:
            return member.state in ("running", "done") and now < member.heard_at + ALIVE_SECONDS

        earlier, self._waiting = self._waiting, {}
        for sender in filter(is_alive, members.values()):
            for link, released in sender.pulse.unreleased.items():
                receiver = next((other for other in members.values() if link.partition(".")[0] in other.nodes), None)
                if receiver and is_alive(receiver) and not receiver.pulse.unreleased:
                    progress = (released, receiver.pulse.frames)
                    before, since = earlier.get(link, (None, now))
                    self._waiting[link] = (progress, since if before == progress else now)
        return next((link for link, (_, since) in self._waiting.items() if now > since + STALL_SECONDS), None)
