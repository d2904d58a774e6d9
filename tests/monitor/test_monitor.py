import json
import signal
import socket

import numpy as np
import pytest
from msgspec.structs import replace
from operator_page import Page
from prometheus_client.parser import text_string_to_metric_families

import p300flow
from helpers import assert_refused, chunks, get, simulated_graph, then_rest
from live import replied_cells
from p300flow.monitor.address import TOKEN_VARIABLE, Address
from p300flow.monitor.scope import Scope
from p300flow.monitor.web import create_app
from p300flow.server.frames import Description
from processes import wait_until


@pytest.mark.slow
def test_a_browser_watches_a_calibration_a_restart_and_the_letters(browser, start, send, port):
    run = start("run", "openvibe-lsl", "--monitor", port, "--calibrate", 8)
    sees = Page(browser, port).open(run).sees
    sees("#problem", "No EEG is coming in")
    sees("#calibration", "0 of 8")
    # The signal must outlast the training, since the page shows no probabilities once it has stopped.
    recording = then_rest(p300flow.simulate("QUICK5OXYES"), seconds=3000)
    send(replace(recording, channels=("Fz", "<b>Cz</b>", *recording.channels[2:])), speed=15)
    sees("#channels", "\N{CHECK MARK} <b>Cz</b>")
    assert not browser.execute_script("return document.querySelector('b')")
    run.nodes()["filter"].kill()
    sees("[data-node=filter] td:last-child", "1")
    sees("[data-node=filter]", "running")
    sees("#calibration", "enough")
    sees("#calibration", "Ready to spell")
    sees("#text", "YES")
    sees("#grid .likely", "S")
    assert json.loads(get(port, "/state")[1])["signal"]["averages"]["counts"][0] >= 160
    sees("#model-name", "Learnt in this run")
    run.stop()
    sees("#problem", "The run was stopped")


@pytest.mark.posix
@pytest.mark.slow
def test_a_stalled_browser_and_a_frozen_or_killed_monitor_change_no_decision(speller, send, word, port):
    run = speller("--monitor", port)
    run.wait_for_log("the page is at")
    with socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.sendall(f"GET /state HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n\r\n".encode() * 200)
        sender = send(word)
        sender.wait_for_lines(2)
        run.nodes()["monitor"].send_signal(signal.SIGSTOP)
        sender.wait_for_lines(6)
    assert replied_cells(sender) == [24, 4, 18]
    run.wait_for_log("[monitor] running again")
    run.nodes()["monitor"].kill()
    run.wait_for_log("[monitor] running again", 2)
    wait_until(lambda: json.loads(get(port, "/state")[1])["text"] == "YES")
    assert json.loads(get(port, "/state")[1])["signal"]["rate"] == 256
    assert [own["flashes"] for own in run.stop().decisions] == [120] * 3


def test_health_metrics_and_guards(start, tmp_path, model_file, port):
    graph = simulated_graph(tmp_path, speed=2, loops=1000)
    run = start("run", graph, "--model", model_file, "--monitor", port)
    run.wait_for_log("the page is at http://127.0.0.1:")
    wait_until(lambda: get(port, "/healthz") == (200, "ok\n") and "restarts_total{" in get(port, "/metrics")[1])
    families = {own.name: own.samples for own in text_string_to_metric_families(get(port, "/metrics")[1])}
    assert {own.labels["node"]: own.value for own in families["p300flow_node_restarts"]}["vote"] == 0
    assert get(port, "/state", Host="elsewhere.example")[0] == 403
    assert get(port, "/state", Origin="http://elsewhere.example")[0] == 403
    assert get(port, "/state", Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
    assert_refused(start("run", graph, "--model", model_file, "--monitor", port).finish(), "cannot serve the page")
    assert_refused(start("run", graph, "--model", model_file, "--monitor", "0.0.0.0:1").finish(), TOKEN_VARIABLE)


def test_a_token_guards_every_route_and_the_page_only_reads():
    client = create_app(lambda: {"healthy": False, "problem": "why"}, Address("0.0.0.0", 80), "secret").test_client()
    for path in ("/", "/state", "/healthz", "/metrics", "/static/page.js", "/?token=wrong"):
        assert client.get(path).status_code == 401
    assert client.get("/healthz", headers={"Authorization": "Bearer secret"}).status_code == 503
    with client.get("/?token=secret") as page:
        assert page.status_code == 200
    assert client.get("/state").status_code == 200
    assert client.post("/state").status_code == 405


def test_each_quality_light(word):
    samples, scope = word.signal[:1024].copy(), Scope()
    samples[:, 0] = 7
    samples[:, 1] = np.minimum(samples[:, 1], np.median(samples[512:, 1]))
    # The band pass removes the hum of the last three.
    samples[:, [2, 5, 6, 7]] += np.outer(np.sin(2 * np.pi * 50 * np.arange(1024) / 256), [5000, 100, 200, 400])
    samples[:, 3] += np.random.default_rng(0).normal(scale=100, size=1024)
    for frame in (Description(256, word.channels), *chunks(samples, (32,))):
        scope.see_signal(frame)
    assert [own["quality"] for own in scope.view()["channels"]] == ["flat", "railed", "mains", "noisy", *["good"] * 4]
