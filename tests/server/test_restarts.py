"""What a node keeps through a restart, and how its process is started."""

import sys
from collections import OrderedDict, defaultdict
from contextlib import suppress
from typing import NamedTuple

import psutil
import pytest

from helpers import kill_and_await, simulated_graph, write_graph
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


def frozen_fork_server(run):
    """As soon as there is one."""

    def running():
        with suppress(psutil.Error):
            return [own for own in run.family()[0].children() if "fork_server" in " ".join(own.cmdline())]

    (server,) = run.wait_for(running)
    server.suspend()
    return server


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its nodes")
def test_a_frozen_fork_server_is_replaced_at_no_cost_to_the_nodes(start, model_file, tmp_path):
    run = start("run", simulated_graph(tmp_path, text="HELLO", speed=20, loops=1000), "--model", model_file, "--json")
    family = [frozen_fork_server(run)]
    run.wait_for(lambda: run.out_lines, timeout=30)
    nodes = run.nodes()
    # The second time, the server that is frozen is not the one that forked them.
    for victims in (["score"], ["vote", "slow", "filter"]):
        family += [*run.family(), frozen_fork_server(run)]
        for name in victims:
            nodes[name].kill()
        run.wait_for(lambda own=victims: all(f"[{name}] running again" in run.err for name in own), timeout=30)
    run.wait_for_lines(n_letters := len(run.out_lines) + 1)
    family += [*run.family(), frozen_fork_server(run)]
    assert (run.stop().status, run.text[:n_letters]) == (0, ("HELLO" * 99)[:n_letters])
    assert (run.err.count("restarting, because"), "hung" in run.err) == (4, False), run.err
    wait_until(lambda: all(map(is_gone, family)))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its nodes")
@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_a_frozen_fork_server_holds_up_no_end_and_is_not_left_behind(start, model_file, tmp_path, end):
    run = start("run", simulated_graph(tmp_path, speed=20, loops=1000), "--model", model_file, "--json")
    run.wait_for_lines(1)
    family = [*run.family(), frozen_fork_server(run)]
    getattr(run.process, end)()
    wait_until(lambda: all(map(is_gone, family)), timeout=10)


def test_a_labs_live_source_spells_again_after_a_restart(start, tmp_path, model_file):
    graph = write_graph(tmp_path, extends="default", nodes={"eeg": {"type": "custom_nodes:LiveAndKilled"}})
    run = start("run", graph, "--model", model_file, "--json")
    run.wait_for_lines(2)
    kill_and_await(run, "eeg")
    assert run.finish().text == "YENO"
