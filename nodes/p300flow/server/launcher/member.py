"""A process on this host, which is mostly one node, as its supervisor keeps track of it."""

from collections import deque
from dataclasses import dataclass, field

from p300flow.server.findings import Findings
from p300flow.server.launcher.child import Child
from p300flow.server.launcher.status import NodeStatus
from p300flow.server.memory import Remembered
from p300flow.server.node import Node, Source
from p300flow.server.plan import NodePlan
from p300flow.server.ports import main_kind
from p300flow.server.worker.control import Assignment, Order, Pulse, Ready, Relay

# Rates are taken over this many pulses.
RATE_PULSES = 3


@dataclass
class Member:
    """Times are on the supervisor's clock."""

    assignment: Assignment
    nodes: dict[str, Node]
    host: str
    # The run goes on without a node that is not vital.
    vital: bool
    child: Child | None = None
    ready: Ready | None = None
    pulses: deque[tuple[float, Pulse]] = field(default_factory=lambda: deque(maxlen=RATE_PULSES))
    start_at: float = 0.0
    heard_at: float = 0.0
    signal_at: float | None = None
    cause: str | None = None
    is_busy: bool = False
    restarts: int = 0
    failures_in_a_row: int = 0
    relayed: dict[str, Findings] | None = None

    @property
    def pulse(self) -> Pulse:
        return self.pulses[-1][1] if self.pulses else Pulse()

    @property
    def state(self) -> str:
        if not self.ready:
            return "restarting" if self.restarts else "starting"
        return "done" if self.pulse.done else "running" if self.pulse.linked else "unlinked"

    @property
    def handles_signal(self) -> bool:
        return any(
            main_kind(kind) == "signal"
            for plan in self.assignment.plans
            for kind in (*plan.inputs.values(), *plan.outputs.values())
        )

    @property
    def source(self) -> Source | None:
        return next((node for node in self.nodes.values() if isinstance(node, Source)), None)

    def tell(self, order: Order) -> None:
        if self.child:
            self.child.tell(order)

    def remember(self, entry: Remembered) -> None:
        """Put an entry into the memory of one of its nodes."""
        entry.apply_to(self.assignment.memories.setdefault(entry.node, {}))
        self.tell(entry)

    def relay(self, findings: dict[str, Findings]) -> None:
        if not self.ready:
            self.relayed = None
        elif findings != self.relayed:
            self.relayed = findings
            self.tell(Relay(findings))

    def record_heartbeat(self, pulse: Pulse, now: float) -> None:
        if pulse.chunks > self.pulse.chunks:
            self.signal_at = now
        self.pulses.append((now, pulse))
        self.heard_at = now

    def status(self, plan: NodePlan, now: float) -> NodeStatus:
        """Nodes that share a process share its rate and its delay."""
        since, first = self.pulses[0] if self.pulses else (now, Pulse())
        last, counts = self.pulse, self.pulse.counts.get(plan.name, {})
        frames = last.frames - first.frames
        return NodeStatus(
            name=plan.name,
            type=plan.spec.type,
            host=self.host,
            state=self.state,
            pid=self.child.process.pid if self.child else None,
            frames_per_second=round(frames / (self.heard_at - since), 1) if self.heard_at > since else 0.0,
            delay_ms=round(1000 * (last.delay + (last.busy_seconds - first.busy_seconds) / max(frames, 1)), 2),
            gaps=counts.get("gaps", 0),
            restarts=self.restarts,
            counts=counts,
        )
