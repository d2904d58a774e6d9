"""Choosing among the streams on the network."""

import logging
import time
from collections.abc import Callable, Sequence
from threading import Event
from typing import Any

import msgspec
from msgspec.structs import asdict

from p300flow.io.lsl.library import load_pylsl

log = logging.getLogger(__name__)

# Queries to known peers start half a second into a search, so a second match can take this long to show.
SETTLE_SECONDS = 1.0
FORGET_SECONDS = 4.0
# Ends the source_id of a signal or scores that a graph publishes.
PROCESSED = ":processed"
ADVICE = (
    "If it runs on another machine or outside this container: use host networking, name that machine in "
    "known_peers (KnownPeers), and let TCP and UDP ports 16571 to 16604 through both firewalls."
)


class Selector(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Picks an LSL stream by everything that is given, whatever its case."""

    name: str | None = None
    type: str | None = None
    source_id: str | None = None
    hostname: str | None = None
    uid: str | None = None

    def matches(self, info: Any) -> bool:
        # A graph must not take its own output, or another's, for the amplifier.
        if info.source_id().endswith(PROCESSED) and not (self.name or self.source_id or self.uid):
            return False
        return all(getattr(info, key)().casefold() == value.casefold() for key, value in self._given().items())

    def __str__(self) -> str:
        return " and ".join(f"{key} {value!r}" for key, value in self._given().items()) or "any name"

    def _given(self) -> dict[str, str]:
        return {key: value for key, value in asdict(self).items() if value is not None}


def facts(info: Any) -> dict[str, Any]:
    keys = ("name", "type", "channel_count", "nominal_srate", "hostname", "source_id", "uid", "created_at")
    return {key: getattr(info, key)() for key in keys}


def describe(info: Any) -> str:
    return (
        "{name!r} (type {type!r}, {channel_count} channels at {nominal_srate:g} Hz, hostname {hostname!r}, "
        "created at {created_at:.1f} s, source_id {source_id!r}, uid {uid!r})"
    ).format(**facts(info))


class Directory:
    """The streams that are visible, kept up to date in the background."""

    def __init__(self, known_peers: Sequence[str] = ()) -> None:
        self._resolver = load_pylsl(known_peers).ContinuousResolver(forget_after=FORGET_SECONDS)
        self._lost_at: dict[str, float] = {}
        self._has_advised = False

    def has(self, uid: str) -> bool:
        return any(info.uid() == uid for info in self._resolver.results())

    def forget(self, uid: str) -> None:
        """Overlook a dead stream for as long as it stays listed, so that it is not taken for a twin."""
        self._lost_at[uid] = time.monotonic()

    def wait_for(self, selector: Selector, role: str, closing: Event, fits: Callable[[Any], bool] | None = None) -> Any:
        """The one stream that matches, or of several the only one that `fits`. None if `closing` is set first."""
        seen: list[str] = []
        told, changed_at = "", time.monotonic()
        while not closing.wait(0.1):
            now = time.monotonic()
            visible = sorted(self._resolver.results(), key=describe)
            visible = [stream for stream in visible if now > self._lost_at.get(stream.uid(), -1e9) + FORGET_SECONDS + 1]
            matches = [info for info in visible if selector.matches(info)]
            if (uids := [info.uid() for info in matches]) != seen:
                seen, changed_at = uids, now
            if now < changed_at + SETTLE_SECONDS:
                continue
            if len(matches) == 1:
                return matches[0]
            if fits and len(fitting := [info for info in matches if fits(info)]) == 1:
                log.info("of %d %s streams, only %r fits the model", len(matches), role, fitting[0].name())
                return fitting[0]
            message = _explain(selector, role, matches, visible)
            if message != told:
                advice = "" if matches or self._has_advised else f" {ADVICE}"
                told, self._has_advised = message, self._has_advised or not matches
                log.warning("%s%s", message, advice)
        return None


def _explain(selector: Selector, role: str, matches: list[Any], visible: list[Any]) -> str:
    if matches:
        return (
            f"not ready: {len(matches)} {role} streams have {selector}: {'; '.join(map(describe, matches))}. "
            "Close one, or choose by source_id, hostname or uid."
        )
    listing = "; ".join(f"{info.name()!r} (type {info.type()!r})" for info in visible) or "nothing"
    return f"not ready: waiting for the {role} stream with {selector}. Visible: {listing}."
