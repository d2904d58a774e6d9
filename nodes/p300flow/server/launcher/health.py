"""The one judgement of whether a run can do its work, for the page, the log, `status` and `/healthz` alike."""

import logging
import re
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from p300flow.catalogue import LASTING_TOPICS, TOPICS
from p300flow.server.findings import Finding, Findings

ALL_IS_WELL = "All is well."
# Signal counts as flowing for this long after a chunk.
FLOW_SECONDS = 3.0
NOT_FLOWING = "no EEG is coming in"
NO_EEG = Finding("No EEG is coming in: start the amplifier's stream, and check its name with p300flow streams.", True)
STATE_ADVICE = {
    "starting": "is starting; this takes a few seconds",
    "restarting": "failed and is being restarted; if that goes on, read the log",
    "unlinked": "gets nothing from the node before it; if that is on another host, check the host and the network",
}


class Health(msgspec.Struct, frozen=True):
    """`bad` if the run cannot do its work, and `warning` if it may be slow or stop soon. The worst problem is first."""

    state: Literal["good", "warning", "bad"] = "good"
    problems: list[str] = []

    def __str__(self) -> str:
        return " ".join(self.problems) or ALL_IS_WELL


def by_topic(by_node: Mapping[str, Findings]) -> Findings:
    """All nodes' findings. Where several differ on one topic, as two amplifiers may, each is told with its node."""
    combined = {}
    for topic in dict.fromkeys(topic for findings in by_node.values() for topic in findings):
        found = {name: findings[topic] for name, findings in by_node.items() if topic in findings}
        if len(set(found.values())) == 1:
            combined[topic] = next(iter(found.values()))
        else:
            problem = " ".join(f"[{name}] {finding.problem}" for name, finding in found.items())
            combined[topic] = Finding(problem, any(finding.severe for finding in found.values()))
    return combined


def judge(states: Mapping[str, str], has_signal: bool, findings: Findings) -> Health:
    """states: each node's, by name."""
    ordered = list(_worst_first(states, has_signal, findings).values())
    if not ordered:
        return Health()
    return Health("bad" if ordered[0].severe else "warning", [finding.problem for finding in ordered])


def _worst_first(states: Mapping[str, str], has_signal: bool, findings: Findings) -> Findings:
    stalled = [f"The node {name} {STATE_ADVICE[state]}." for name, state in states.items() if state in STATE_ADVICE]
    found = findings if has_signal or stalled else {"eeg": NO_EEG} | findings
    topics = sorted(found, key=lambda topic: (not found[topic].severe, (*TOPICS, topic).index(topic)))
    return ({"nodes": Finding(stalled[0], True)} if stalled else {}) | {topic: found[topic] for topic in topics}


def for_front_ends(
    states: Mapping[str, str], has_signal: bool, findings: Findings, facts: Mapping[str, Any]
) -> dict[str, Any]:
    """docs/front-ends/json.md describes it."""
    lasting = {topic: finding for topic, finding in findings.items() if topic in LASTING_TOPICS and finding.severe}
    health, obstacles = judge(states, has_signal, findings), _worst_first(states, has_signal, lasting)
    return {
        "health": health.state,
        "problems": health.problems,
        "topics": list(_worst_first(states, has_signal, findings)),
        "obstacle": next((finding.problem for finding in obstacles.values()), None),
        "obstacle_topic": next(iter(obstacles), None),
        **facts,
    }


class HealthLog:
    """Words a line for each change of health. A figure that only moves is no change."""

    def __init__(self) -> None:
        self._told: tuple[str, str] | None = None

    def line(self, health: Health) -> tuple[int, str] | None:
        """The level and the message, if there is news."""
        gist = (health.state, re.sub(r"\d[\d.e+-]*", "", str(health)))
        if gist == self._told:
            return None
        self._told = gist
        return logging.INFO if health.state == "good" else logging.WARNING, f"health is {health.state}: {health}"
