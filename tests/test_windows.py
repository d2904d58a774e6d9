"""What has gone wrong on Windows. These run everywhere, and CI also runs them on Windows CPython."""

import mimetypes
import sys

import pytest

import p300flow
from helpers import simulated_graph, write_graph
from live import replied_cells
from p300flow.io.formats.xdf_writer import XdfWriter
from p300flow.server.frames import Chunk, Description
from processes import P300FLOW, is_gone, wait_until


def test_the_demo(cli):
    assert cli("demo").out == "HELLO_WORLD\n"


@pytest.mark.slow
def test_a_live_calibration_and_then_a_node_killed_in_mid_letter(start, send):
    run = start("run", "openvibe-lsl", "--json", "--calibrate", 8)
    sender = send(p300flow.simulate("QUICK5OXYES"), speed=10)
    sender.wait_for_lines(2)
    run.nodes()["spatial"].kill()
    run.wait_for_log("[spatial] running again")
    sender.wait_for_lines(6)
    assert replied_cells(sender) == [24, 4, 18]
    run.wait_for_lines(11)
    assert [own["flashes"] for own in run.decisions[8:]] == [120] * 3


def test_two_hosts_with_keys_and_no_extras(start, cli, tmp_path, model_file, free_ports):
    # Found before the real ones, in the nodes' processes too.
    for module in ("tornado", "flask", "mne"):
        (tmp_path / f"{module}.py").write_text("raise ImportError('not installed')")
    simulated_graph(tmp_path, text="HI")
    hosts = {name: f"127.0.0.1:{free_ports()}" for name in ("decoder", "acquisition")}
    places = {"eeg": {"host": "acquisition"}, "out": {"host": "acquisition"}}
    graph = write_graph(tmp_path, "split.json", extends="graph.json", hosts=hosts, nodes=places)
    assert cli("keys", graph).status == 0
    runs = [
        start("run", graph, "--model", model_file, "--host", name, env={"PYTHONPATH": str(tmp_path)}) for name in hosts
    ]
    assert [(run.finish().status, run.out) for run in runs] == [(0, ""), (0, "HI\n")]


def test_a_node_finds_nothing_on_its_standard_input(cli, tmp_path, model):
    nodes = {"reads": {"type": "custom_nodes:ReadsItsInput"}, "end": {"type": "custom_nodes:Discard"}}
    model.save(tmp_path / "own.model")
    run = cli("run", simulated_graph(tmp_path, nodes, ["eeg.signal -> reads -> end"], text="H"), "--model", "own.model")
    assert "standard input holds b''" in run.out
    assert "restarting" not in run.err


def test_redirected_output_keeps_every_alphabet(start, tmp_path, model_file):
    letters = "".join(map(chr, range(0x410, 0x416)))
    graph = simulated_graph(tmp_path, text=letters[0], layout=f"{letters[:3]} {letters[3:]}", repetitions=30)
    # Elsewhere, a locale that has only ASCII stands in for Windows' code page.
    plain = {} if sys.platform == "win32" else {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert (
        start("run", graph, "--model", model_file, "--inline", program=P300FLOW, env=plain).finish().out
        == f"{letters[0]}\n"
    )


def test_the_pages_script_is_a_script_whatever_the_registry_says(monkeypatch):
    from p300flow.monitor.address import Address
    from p300flow.monitor.web import create_app

    monkeypatch.setattr(mimetypes, "guess_type", lambda *_, **__: ("text/plain", None))
    client = create_app(dict, Address("127.0.0.1", 80), None).test_client()
    for path, expected in (
        ("/static/page.js", "text/javascript"),
        ("/static/page.css", "text/css"),
        ("/", "text/html"),
    ):
        with client.get(path) as response:
            assert response.mimetype == expected


def test_the_recorder_opens_its_file_once(tmp_path, word):
    opened, writer = [], XdfWriter(str(tmp_path / "run.xdf"))
    sys.addaudithook(lambda event, facts: event == "open" and str(facts[0]) == writer.path and opened.append(facts))
    writer.write(Description(word.rate, word.channels), "signal")
    writer.write(Chunk(0, word.signal[:1]), "signal")
    before = len(opened)
    for start in range(1, 50):
        writer.write(Chunk(start, word.signal[start : start + 1]), "signal")
    assert len(opened) == before > 0
    writer.close()
    assert len(p300flow.read(writer.path)[0].signal) == 50


@pytest.mark.slow
def test_the_speller_starts_flashes_and_leaves_no_back_end_when_it_is_killed(start, tmp_path):
    pytest.importorskip("pygame")
    (tmp_path / "quick.toml").write_text("interval = 0.07\npause = 0.5\n")
    drivers = {"SDL_VIDEODRIVER": "dummy", "SDL_AUDIODRIVER": "dummy"}
    speller = start("speller", "--simulate", "--window", "--settings", "quick.toml", env=drivers)
    speller.wait_for_log("calibration letter 1")
    family = speller.family()
    # In a virtual environment on Windows, the first process only starts the real one.
    [process for process in family if "speller" in process.cmdline()][-1].kill()
    wait_until(lambda: all(map(is_gone, family)))
