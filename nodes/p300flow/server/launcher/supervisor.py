"""Runs a graph as one process a node, restarts those that fail, and leaves none behind."""

import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

from msgspec.structs import replace

from p300flow.server.errors import InputError, RunError
from p300flow.server.findings import Finding, Findings
from p300flow.server.frames import Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.child import Child
from p300flow.server.launcher.controls import Controls
from p300flow.server.launcher.health import FLOW_SECONDS, NOT_FLOWING, HealthLog, by_topic, for_front_ends, judge
from p300flow.server.launcher.member import Member
from p300flow.server.launcher.progress import ProgressWatch
from p300flow.server.launcher.request_desk import TRYOUT, RequestDesk
from p300flow.server.launcher.starting import Starter
from p300flow.server.launcher.status import Ending, Status, StatusFile
from p300flow.server.launcher.watcher import Watcher
from p300flow.server.launcher.wiring import new_incarnation
from p300flow.server.links.records import shed_count
from p300flow.server.links.wire import decode_frame
from p300flow.server.memory import Remembered
from p300flow.server.node import Sink
from p300flow.server.plain import to_plain
from p300flow.server.ports import frame_decoder
from p300flow.server.worker import control
from p300flow.server.worker.linux import settle_heap

log = logging.getLogger(__name__)

# The longest wait for a report: while nodes start or stop, and while all are running.
TICK_SECONDS, STEADY_TICK_SECONDS = 0.05, 0.25
# A longer time between two ticks means that the launcher was suspended.
LONGEST_TICK_SECONDS = 0.5
STARTUP_SECONDS = 60.0
DRAIN_SECONDS = 3.0
CLOSING_SECONDS = 1.5
# The wait before each restart in a row. One failure more ends the run.
BACK_OFF_SECONDS = (0.0, 0.1, 0.2, 0.4, 0.8)
# A node that has worked for this long starts with a clean record.
STEADY_SECONDS = 10.0
# How often a node that is not vital is tried again once it is past its back-off.
RETRY_SECONDS = 10.0
STATUS_SECONDS = 0.5
# That nodes are starting is no news for this long.
QUIET_SECONDS = 10.0


class Supervisor:
    """Supervises from a thread of its own, so that a slow reader of the results holds nothing up."""

    def __init__(
        self,
        graph: Graph,
        assignments: dict[str, control.Assignment],
        stop: threading.Event,
        controls: Controls,
        name: str | None,
    ) -> None:
        self.members = {}
        for process, assignment in assignments.items():
            nodes, first = {plan.name: graph.nodes[plan.name] for plan in assignment.plans}, assignment.plans[0].name
            self.members[process] = Member(assignment, nodes, graph.host_of(first), graph.is_vital(first))
        self._graph, self._stop, self._name = graph, stop, name
        self._status_file = StatusFile(partial(self._log, None, logging.WARNING))
        plans = {process: assignment.plans for process, assignment in assignments.items()}
        self._starter = Starter(plans | {TRYOUT: []})
        self._desk = RequestDesk(
            controls, self.members, self._starter, self._status_file.id, partial(self._log, None, logging.INFO)
        )
        self._decoder = cache(frame_decoder)
        self._health_log, self._progress = HealthLog(), ProgressWatch()
        self._stalled: str | None = None
        self._abandoned = False
        self._stopping_since: float | None = None
        # Stands still while the launcher is suspended, so that no node is then taken for hung.
        self._clock, self._ticked_at = 0.0, time.monotonic()
        self._reports: queue.SimpleQueue[tuple[str, control.Report | None]] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[Frame | tuple[str | None, control.Logged] | control.Printed | Exception | None]
        self._results = queue.SimpleQueue()

    def run(self) -> Iterator[Frame]:
        """The results that reach the sinks which report them, until the sources end or `stop` is set."""
        thread = threading.Thread(target=self._supervise, daemon=True)
        settle_heap()
        thread.start()
        try:
            while True:
                try:
                    # With no time limit, Windows would not deliver Ctrl-C.
                    result = self._results.get(timeout=0.5)
                except queue.Empty:
                    continue
                if result is None:
                    return
                if isinstance(result, Exception):
                    raise result
                if isinstance(result, Frame):
                    yield result
                elif isinstance(result, control.Printed):
                    sys.stdout.write(result.text)
                    sys.stdout.flush()
                else:
                    log.log(result[1].level, "%s", result[1].message, extra={"node": result[0]})
        finally:
            self._abandoned = True
            thread.join()

    def status(self) -> Status:
        nodes = [
            member.status(plan, self._clock) for member in self.members.values() for plan in member.assignment.plans
        ]
        vital = {name: member for name, member in self.members.items() if member.vital}
        problems = [
            f"node {name!r} is {member.state}"
            for name, member in vital.items()
            if member.state not in ("running", "done")
        ]
        states, has_signal, findings = self._what_is_known()
        if not has_signal:
            problems.append(NOT_FLOWING)
        return Status(
            pid=os.getpid(),
            nodes=nodes,
            problem=next(iter(problems), None),
            health=judge(states, has_signal, findings),
            name=self._name,
            id=self._status_file.id,
            frames_shed_from_recordings=self._frames_shed_from_recordings(),
            changes=self._desk.changes(),
        )

    def _what_is_known(self) -> tuple[dict[str, str], bool, Findings]:
        """The vital nodes' states, whether signal is flowing, and what has been found."""
        vital = {name: member for name, member in self.members.items() if member.vital}
        seen = [member.signal_at for member in vital.values() if member.handles_signal]
        has_signal = not seen or any(at is not None and self._clock < at + FLOW_SECONDS for at in seen)
        findings = by_topic(self._findings())
        if self._stalled:
            findings["progress"] = Finding(f"The graph has stalled: {self._stalled}.", True)
        if n_shed := self._frames_shed_from_recordings():
            findings.setdefault(
                "recording", Finding(f"The recording has lost {n_shed} frames, since the disk is too slow.")
            )
        return {name: member.state for name, member in vital.items()}, has_signal, findings

    def _frames_shed_from_recordings(self) -> int:
        recorders = (name for name, node in self._graph.of_type(Sink).items() if node.keeps_the_recording)
        keys = [shed_count(f"{name}.{port}") for name in recorders for port in self._graph.inputs(name)]
        counts = [own for member in self.members.values() for own in member.pulse.counts.values()]
        return sum(own.get(key, 0) for own in counts for key in keys)

    def _findings(self) -> dict[str, Findings]:
        """By node. This host's nodes speak for themselves, whatever another host echoes of them."""
        heard = {
            name: node_findings
            for member in self.members.values()
            for name, node_findings in member.pulse.findings.items()
        }
        return heard | {
            name: member.pulse.findings.get(name, {}) for member in self.members.values() for name in member.nodes
        }

    def _check_progress(self) -> None:
        """A stall ends a run on recordings. A live one may recover, so there it is a matter of health."""
        link = self._progress.stalled_link(self.members, self._clock)
        stalled = link and f"the frames on their way to {link} are not being taken up"
        if stalled and not self._graph.live:
            raise RunError(f"the graph has stalled: {stalled}")
        self._stalled = stalled

    def _share(self, status: Status) -> None:
        """Tell the log, watchers, front ends and the other hosts how things stand."""
        self._tell_watchers(status)
        findings = self._findings()
        for member in self.members.values():
            if member.ready and any(isinstance(node, Sink) and node.wants_status() for node in member.nodes.values()):
                facts = {key: fact for other in self.members.values() for key, fact in other.pulse.facts.items()}
                member.tell(control.Standing(for_front_ends(*self._what_is_known(), facts)))
            if any(link.remote for link in member.assignment.outputs):
                known = set(member.nodes).union(*map(self._graph.upstream, member.nodes))
                member.relay({node: node_findings for node, node_findings in findings.items() if node in known})
        has_begun = all(member.restarts or member.pulse.linked for member in self.members.values() if member.vital)
        is_news = self._graph.live and self._stopping_since is None and (has_begun or self._clock > QUIET_SECONDS)
        if is_news and (line := self._health_log.line(status.health)):
            self._log(None, *line)

    def _tell_watchers(self, status: Status) -> None:
        for member in self.members.values():
            if member.ready and any(isinstance(node, Watcher) for node in member.nodes.values()):
                member.tell(control.Standing(to_plain(status)))

    def _supervise(self) -> None:
        outcome, status_file, written_at = None, self._status_file, -1.0
        try:
            while not self._is_over():
                self._tick()
                self._desk.serve()
                if self._clock > written_at + STATUS_SECONDS:
                    self._check_progress()
                    status_file.write(status := self.status())
                    self._share(status)
                    written_at = self._clock
            for name, counts in (item for member in self.members.values() for item in member.pulse.counts.items()):
                for what, count in counts.items():
                    self._log(name, logging.INFO, f"{what}: {count}")
        except Exception as error:
            outcome = error
        finally:
            ending = Ending.of(outcome, was_stopped=self._stop.is_set() or self._abandoned)
            self._tell_watchers(replace(self.status(), ending=ending))
            self._end_children()
            status_file.remove()
            self._results.put(outcome)

    def _is_over(self) -> bool:
        # Once only observers are left to finish, they get no longer than on a stop.
        finished = all(member.pulse.finished for member in self.members.values() if member.vital)
        if (self._stop.is_set() or finished) and self._stopping_since is None:
            self._stopping_since = self._clock
            for member in self.members.values():
                member.tell(control.Stop())
        undone = [name for name, member in self.members.items() if not member.pulse.done]
        if undone and self._stopping_since is not None and self._clock > self._stopping_since + DRAIN_SECONDS:
            self._log(undone[0], logging.WARNING, "stopped before the graph had drained")
            return True
        return self._abandoned or not undone

    def _tick(self) -> None:
        for name, member in self.members.items():
            self._watch(name, member)
        is_steady = self._stopping_since is None and all(member.ready for member in self.members.values())
        reports = []
        with suppress(queue.Empty):
            reports.append(self._reports.get(timeout=STEADY_TICK_SECONDS if is_steady else TICK_SECONDS))
            reports += [self._reports.get() for _ in range(self._reports.qsize())]
        before, self._ticked_at = self._ticked_at, time.monotonic()
        self._clock += min(self._ticked_at - before, LONGEST_TICK_SECONDS)
        for name, report in reports:
            self._on_report(name, report)

    def _watch(self, name: str, member: Member) -> None:
        if member.child is None:
            if self._clock >= member.start_at and self._stopping_since is None:
                member.start_at = member.heard_at = self._clock
                member.child = Child(
                    self._starter, name, member.assignment, lambda report: self._reports.put((name, report))
                )
            return
        least = STARTUP_SECONDS if member.is_busy or not member.ready else 0.0
        patience = max(least, *(node.patience for node in member.nodes.values()))
        if self._clock > member.heard_at + patience and member.cause is None:
            member.cause = f"it hung for {patience:g} s"
            member.child.process.kill()

    def _on_report(self, name: str, report: control.Report | None) -> None:
        member = self.members[name]
        if report is None:
            self._on_exit(name, member)
        elif isinstance(report, control.Pulse):
            member.record_heartbeat(report, self._clock)
        elif isinstance(report, control.Saved):
            member.assignment.checkpoint = report.checkpoint
        elif isinstance(report, Remembered):
            report.apply_to(member.assignment.memories.setdefault(report.node, {}))
            if report.result:
                port, payload = report.result
                decoder = self._decoder(self._graph.kinds[self._graph.inputs(report.node)[port]])
                self._results.put(decode_frame(payload, decoder))
        elif isinstance(report, control.Busy):
            # The time that it took does not count against the node.
            member.is_busy, member.heard_at = report.is_busy, self._clock
        elif isinstance(report, control.Ready):
            member.ready, member.heard_at = report, self._clock
            self._connect_links(name, member)
        elif isinstance(report, control.Failed):
            if report.bad_input and (member.vital or not member.restarts):
                raise InputError(report.cause)
            member.cause = report.cause
        else:
            self._results.put((report.node or name, report) if isinstance(report, control.Logged) else report)

    def _connect_links(self, name: str, newcomer: Member) -> None:
        """Tell both ends of each local link where its sender listens, and start the sources when all are up."""
        for receiver_name, receiver in self.members.items():
            for sender in {link.sender for link in receiver.assignment.inputs if not link.remote}:
                ready = self.members[sender].ready
                if name in (sender, receiver_name) and receiver.ready and ready and ready.address:
                    receiver.tell(control.Connect(sender, ready.address))
        if newcomer.restarts:
            self._log(name, logging.INFO, "running again")
        if all(member.ready for member in self.members.values() if member.vital):
            for member in self.members.values():
                member.tell(control.Go())

    def _on_exit(self, name: str, member: Member) -> None:
        assert member.child is not None
        cause = member.cause or member.child.how_it_ended()
        steady = member.ready and member.heard_at - member.start_at > STEADY_SECONDS
        member.failures_in_a_row = 1 if steady else member.failures_in_a_row + 1
        member.child = member.ready = member.cause = None
        member.is_busy = False
        if self._stopping_since is not None:
            return
        waits = BACK_OFF_SECONDS[member.failures_in_a_row - 1 :]
        if not waits and member.vital:
            raise RunError(f"node {name!r} failed {member.failures_in_a_row} times in a row: {cause}")
        self._log(name, logging.ERROR, f"restarting, because {cause}")
        member.pulses.clear()
        member.restarts += 1
        member.start_at = self._clock + (waits[0] if waits else RETRY_SECONDS)
        if member.source and member.source.live:
            member.assignment.incarnation = new_incarnation()

    def _end_children(self) -> None:
        self._desk.close()
        children = [member.child for member in self.members.values() if member.child]
        for child in children:
            child.hang_up()
        deadline = time.monotonic() + CLOSING_SECONDS
        for child in children:
            if not child.ended.wait(max(0, deadline - time.monotonic())):
                child.process.kill()
                child.ended.wait(CLOSING_SECONDS)
        self._starter.close()

    def _log(self, name: str | None, level: int, message: str) -> None:
        self._results.put((name, control.Logged(level, message)))
