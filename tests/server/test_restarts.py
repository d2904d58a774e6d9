"""What a node keeps through a restart, and how its process is started."""

import sys
from collections import OrderedDict, defaultdict
from typing import NamedTuple

import pytest

from helpers import kill_and_await, simulated_graph
from p300flow import Node
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.plan import NodePlan
from p300flow.server.worker import snapshot
from p300flow.server.worker.stage import Stage
from processes import is_gone, wait_until


class Peak(NamedTuple):
    onset: float
    size: float


class Tally:
    count = 0


class Keeper(Node):
    def __post_init__(self):
        self.by_cell, self.by_row = defaultdict(list), defaultdict(lambda: defaultdict(int))
        self.latest, self.peak, self.tally, self.nothing = OrderedDict(), Peak(0, 0), Tally(), 1


def test_the_usual_containers_are_kept_and_what_is_lost_is_named(caplog):
    before, after = (Stage(NodePlan("keep", NodeSpec("test_restarts:Keeper"), {}, {})) for _ in range(2))
    node = before.node
    node.by_cell[3].append(Peak(1, 2))
    node.by_row["A"][1] += 5
    node.latest |= {"b": 1, "a": 2}
    node.peak, node.tally.count, node.nothing, node.later = Peak(4, 5), 9, None, defaultdict(lambda: 0)
    snapshot.restore(after, snapshot.save(before))
    node = after.node
    assert (node.by_cell[3][0].size, node.by_cell[4], node.peak.size, node.nothing) == (2, [], 5, None)
    assert (node.by_row["A"][1], node.by_row["A"][2], node.by_row["B"][0]) == (5, 0, 0)
    assert node.latest.popitem(last=False) == ("b", 1)
    assert [record.args for record in caplog.records] == [("tally",), ("later",)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its nodes")
def test_nodes_are_forked_from_a_server_with_one_thread_and_outlive_it(start, model_file, tmp_path):
    run = start("run", simulated_graph(tmp_path, text="HELLO", speed=20, loops=1000), "--model", model_file, "--json")
    run.wait_for_lines(1)
    (server,) = {node.parent() for node in run.nodes().values()}
    assert "p300flow.server.worker.fork_server" in server.cmdline()
    assert (server.num_threads(), server.net_connections("inet")) == (1, [])
    kill_and_await(run, "score")
    assert "killed by signal 9" in run.err
    nodes = run.nodes()
    server.kill()
    nodes["vote"].kill()
    run.wait_for_log("[vote] running again")
    run.wait_for_lines(n_letters := len(run.out_lines) + 2)
    family = [*nodes.values(), *run.family()]
    assert (run.stop().status, run.text[:n_letters]) == (0, ("HELLO" * 99)[:n_letters])
    wait_until(lambda: all(map(is_gone, family)))
