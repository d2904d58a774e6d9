"""One plain sentence on what is wrong, and what to do about it."""

from typing import Any

from p300flow.runtime.status import Status

CHANNEL_ADVICE = {
    "flat": "flat: check the lead and its plug",
    "railed": "at the amplifier's limit: check the contact with the scalp",
    "mains": "full of mains hum: add gel, and check the ground and the reference",
    "noisy": "noisy: add gel, and keep the lead still",
}
STATE_ADVICE = {
    "starting": "is starting; this takes a few seconds",
    "restarting": "failed and is being restarted; if that goes on, read the log",
    "unlinked": "gets nothing from the node before it; if that is on another host, check the host and the network",
}
MOST_NAMES = 4


def what_is_wrong(
    status: Status | None, has_signal: bool, channels: list[dict[str, Any]], reason: str | None
) -> str | None:
    """The worst thing first. `reason` is why the last trial got no letter."""
    for node in status.nodes if status else ():
        if node.state in STATE_ADVICE:
            return f"The node {node.name} {STATE_ADVICE[node.state]}."
    if not has_signal:
        return "No EEG is coming in: start the amplifier's stream, and check its name with p300flow streams."
    for quality, advice in CHANNEL_ADVICE.items():
        if names := [channel["name"] for channel in channels if channel["quality"] == quality]:
            listed = ", ".join(names[:MOST_NAMES]) + (" and others" if len(names) > MOST_NAMES else "")
            return f"{listed} {'is' if len(names) == 1 else 'are'} {advice}."
    return f"The last trial gave no letter ({reason}): check on the person, and let them try again." if reason else None
