"""`check` gives the verdict that `run` does."""

import pytest

import p300flow
from helpers import assert_refused, simulated_graph, write_graph

RECORDER = ["eeg.signal -> disk.signal"]
SECOND_SOURCE = ["other.events -> epochs.events"]


@pytest.mark.parametrize(
    ("nodes", "edges", "cause"),
    [
        ({"vote": {"language": "empty.txt"}}, [], "holds no words"),
        ({"vote": {"language": "english-basic", "words": "absent/words.txt"}}, [], "no such folder"),
        ({"vote": {"language": "english-basic", "words": "graph.json"}}, [], "not a text file of words"),
        ({"vote": {"repetitions": 10**23}}, [], "must fit into 64 bits"),
        ({"eeg": {"type": "file_source", "files": "absent.edf"}}, [], "cannot read absent.edf"),
        ({"eeg": {"type": "file_source", "files": "empty.txt"}}, [], "it is empty"),
        ({"disk": {"type": "recorder", "path": "absent/run.xdf"}}, RECORDER, "no such folder"),
        ({"other": {"type": "simulator"}}, SECOND_SOURCE, "exactly one source"),
        ({"own": {"type": "command", "command": ["no-such-program"]}}, ["slow -> own"], "cannot start"),
        ({"own": {"type": "command_source", "command": []}}, [], "it has no command"),
        ({"own": {"type": "notch", "frequency": 50}}, ["slow -> own"], "below half the rate"),
        ({"own": {"type": "channels", "keep": ["T9"]}}, ["epochs -> own"], "lacks the channels T9"),
    ],
)
def test_both_refuse(cli, tmp_path, model_file, nodes, edges, cause):
    (tmp_path / "empty.txt").touch()
    graph = simulated_graph(tmp_path, nodes, edges, text="A")
    assert_refused(cli("check", graph), cause)
    assert_refused(cli("run", graph, "--model", model_file, "--inline"), cause)


def test_both_take_a_language_that_is_not_used(cli, tmp_path, model_file):
    graph = simulated_graph(tmp_path, {"vote": {"language": "absent.txt", "repetitions": 1}}, text="A")
    assert [cli(name, graph, "--model", model_file).status for name in ("check", "run")] == [0, 0]


def test_check_says_what_a_run_must_still_be_given_and_whether_a_model_fits(cli, model_file):
    checked = cli("check", "default")
    assert (checked.status, "needs --model" in checked.err, "eeg.files=FILE" in checked.err) == (0, True, True)
    assert_refused(cli("check", "json-lsl", "--model", model_file, "--set=filter.low=2"), "does not fit the model")


def chain_of(tmp_path, n_nodes):
    nodes = {"eeg": {"type": "simulator", "text": "A", "repetitions": 1}}
    nodes |= {f"n{number}": {"type": "channels", "keep": ["Cz"]} for number in range(n_nodes - 1)}
    return write_graph(tmp_path, nodes=nodes, edges=[" -> ".join(nodes).replace("eeg", "eeg.signal")])


def test_a_graph_may_have_a_thousand_nodes_and_no_more(cli, tmp_path):
    assert p300flow.check(chain_of(tmp_path, 1000)).count("-->") == 999
    assert cli("run", chain_of(tmp_path, 1000), "--inline").status == 0
    for command in ("check", "run"):
        assert_refused(cli(command, chain_of(tmp_path, 20_000)), "it has 20000 nodes, and the limit is 1000")
