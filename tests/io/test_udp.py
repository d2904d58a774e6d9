"""`udp_sink`, with real sockets on loopback. The person is simulated."""

import json
import socket

import numpy as np
import pytest
from msgspec.structs import replace
from pythonosc.osc_message import OscMessage

import p300flow
from helpers import assert_refused, kill_and_await, recipe_graph, simulated_graph, write_graph
from p300flow.server.graph.graph_file import graph_from_document, load_graph


@pytest.fixture
def listen():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:

        def listen(host="127.0.0.1"):
            receiver.bind((host, 0))
            receiver.settimeout(60)
            return receiver, receiver.getsockname()[1]

        yield listen


def test_each_decision_is_one_datagram_with_the_keys_of_json(cli, tmp_path, model_file, listen):
    receiver, port = listen()
    graph = simulated_graph(tmp_path, {"out": {"type": "udp_sink", "port": port}}, text="YES")
    run = cli("run", graph, "--model", model_file, "--json")
    assert (run.text, [json.loads(receiver.recv(9999)) for _ in "YES"]) == ("YES", run.decisions)


@pytest.mark.posix
def test_osc_carries_decisions_and_scores_to_the_host_that_is_given(tmp_path, model, listen):
    receiver, port = listen("127.0.0.2")
    sink = {"type": "udp_sink", "port": port, "host": "127.0.0.2", "format": "osc"}
    graph = simulated_graph(tmp_path, {"out": sink, "scores": sink}, ["score -> scores"], text="Y", repetitions=5)
    (decision,) = p300flow.run(graph, model, inline=True)
    messages = [OscMessage(receiver.recv(9999)) for _ in range(61)]
    (told,) = (own.params for own in messages if own.address == "/p300flow/decision")
    assert told == ["Y", 24, pytest.approx(decision.probability), 0, ""]
    scores = [own.params for own in messages if own.address == "/p300flow/score"]
    assert np.mean([own[0] for own in scores if 24 in own[2:]]) > 0 > np.mean([own[0] for own in scores])


def test_a_host_of_the_graph_places_the_sink_and_any_other_is_its_receiver(tmp_path):
    hosts = {"a": "127.0.0.1:5600", "b": "127.0.0.1:5700"}
    for host, place, receiver in (("b", "b", None), ("localhost", "a", "localhost")):
        nodes = {"out": {"type": "udp_sink", "port": 9, "host": host}}
        graph = load_graph(write_graph(tmp_path, extends="default", nodes=nodes, hosts=hosts))
        for own in (graph, graph_from_document(graph.to_document())):
            assert (own.host_of("out"), own.nodes["out"].host) == (place, receiver)


def test_a_fast_signal_is_refused(cli, tmp_path, listen):
    nodes = {"eeg": {"type": "simulator", "rate": 512}, "out": {"type": "udp_sink", "port": listen()[1]}}
    assert_refused(cli("run", write_graph(tmp_path, nodes=nodes, edges=["eeg.signal -> out"])), "too fast", "resample")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["osc", "json"])
def test_the_recipe_sends_alpha_from_an_lsl_stream_and_nothing_twice(start, send, tmp_path, word, listen, form):
    times = np.arange(256 * 600)[:, None] / 256
    # Its power is 200 at first, and grows so that each value is larger than the last.
    alpha = (20 + times / 100) * np.sin(2 * np.pi * 10 * times) + 30 * np.sin(2 * np.pi * 20 * times) + 4000
    recording = replace(word, signal=np.hstack((0 * alpha, alpha)), channels=("Cz", "Oz"))
    send(recording, [(0, 0)], markers=None, replies=None, signal_type="EEG", speed=8)
    receiver, port = listen()
    run = start(
        "run", recipe_graph(tmp_path, "Alpha feedback"), "--set", f"out.port={port}", "--set", f"out.format={form}"
    )
    datagrams = [receiver.recv(9999) for _ in range(20)]
    kill_and_await(run, "out")
    datagrams += [receiver.recv(9999) for _ in range(40)]
    if form == "osc":
        assert {OscMessage(own).address for own in datagrams} == {"/p300flow/signal"}
        powers = [OscMessage(own).params[0] for own in datagrams]
    else:
        powers = [json.loads(own)["values"]["Oz alpha"] for own in datagrams]
    assert (powers[0], np.diff(powers).min() > 0) == (pytest.approx(200, rel=0.01), True)
