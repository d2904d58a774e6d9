"""What a node knows to be wrong, from which the launcher judges a run's health."""

from typing import TypeAlias

import msgspec


class Finding(msgspec.Struct, frozen=True):
    # Whole sentences: what is wrong, and what to do about it.
    problem: str
    # Whether it keeps the run from its work, and does not just slow it down.
    severe: bool = False


# By topic. Each topic is one node's.
Findings: TypeAlias = dict[str, Finding]


def note(findings: Findings, topic: str, finding: Finding | None) -> None:
    if finding is None:
        findings.pop(topic, None)
    else:
        findings[topic] = finding


def roughly(times: float) -> str:
    """A ratio to as many digits as can be trusted."""
    return f"{float(f'{times:.2g}' if 1 < times < 3 else f'{times:.1g}'):g}"
