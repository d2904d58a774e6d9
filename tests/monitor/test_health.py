"""Each unhealthy state, as the page, the log, `status` and `/healthz` show it."""

import json
import re

import numpy as np
import pytest
from msgspec.structs import replace
from operator_page import Page

import p300flow
from changes import amplified, delayed, with_noise
from helpers import get, simulated_graph, then_rest, write_graph
from p300flow.server.findings import Finding
from p300flow.server.launcher.health import HealthLog, by_topic, judge
from processes import wait_until


class Watched(Page):
    """A live run with its page open."""

    def __init__(self, run, browser, port, cli):
        super().__init__(browser, port)
        self._cli = cli
        self.open(run)

    def is_told_everywhere(self, state, phrase, *, is_flowing=True):
        self.sees(f"#problem.{state}", phrase)
        self.run.wait_for(lambda: any(f"health is {state}" in line and phrase in line for line in self.run.err_lines))
        wait_until(lambda: (own := self._status()) and own["state"] == state and phrase in " ".join(own["problems"]))
        wait_until(lambda: (own := get(self.port, "/healthz"))[0] == (200 if is_flowing else 503) and phrase in own[1])

    def _status(self):
        graphs = self._cli("status", "--json").decisions
        return next((graph["health"] for graph in graphs if graph["pid"] == self.run.process.pid), None)


@pytest.fixture
def watch(start, cli, browser, port, model_file):
    def watch(*options, model=model_file):
        run = start("run", "openvibe-lsl", "--model", model, "--monitor", port, "--json", *options)
        return Watched(run, browser, port, cli)

    return watch


@pytest.mark.slow
def test_streams_that_never_come_and_markers_that_are_lost(watch, send, word):
    page = watch()
    page.is_told_everywhere("bad", "waiting for the EEG stream with name 'openvibeSignal'", is_flowing=False)
    amplifier = send(then_rest(word), markers=None, replies=None, speed=3)
    page.run.wait_for(lambda: "No EEG" not in page.shown("#problem"))
    page.is_told_everywhere("bad", "waiting for the marker stream with name 'openvibeMarkers'")
    front_end = send(word, signal=None, end=0)
    page.sees("#problem.good", "All is well")
    front_end.kill()
    page.is_told_everywhere("bad", "The markers are lost")

    page.sees("#channels .good", "Fz")
    amplifier.kill()
    page.is_told_everywhere("bad", "No EEG is coming in", is_flowing=False)
    page.sees("#channels .unknown", "Fz")
    assert "\N{CHECK MARK}" not in page.shown("#channels")


@pytest.mark.slow
def test_the_cap_is_off(watch, send, word):
    page = watch()
    send(then_rest(with_noise(word, "pink", 6, np.random.default_rng(0), alone=True)))
    page.is_told_everywhere("bad", "The last 3 trials gave no letter")
    page.is_told_everywhere("bad", "times the calibration's noise, so few letters or none")
    page.is_told_everywhere("bad", "times its size in the calibration")
    page.sees("#reason", "No letter: the signal is too noisy")
    assert page.shown("#text") == page.shown("#text mark") == "?"
    assert "%" not in page.shown("#grid")
    assert page.run.text == "---"


@pytest.mark.slow
def test_a_slower_screen_an_absent_electrode_and_a_flat_one(watch, send):
    page, word = watch(), p300flow.simulate("YES", repetitions=20, sitting=2)
    changed = replace(word, channels=("C3", *word.channels[1:]), signal=word.signal * (np.arange(8) > 0))
    send(then_rest(delayed(changed, 0.08)), unit="microvolts")
    page.sees("#text", "YES")
    for phrase in ("ms later than in the calibration", "lacks the model's channels Fz", "C3 is flat"):
        page.is_told_everywhere("warning", phrase)
    page.sees("#delay", "ms later")

    page.resize(1366, 640)
    page.hides_nothing()
    assert page.each("main", "e.getBoundingClientRect().bottom")[0] <= 640
    scales = page.browser.execute_script("return [...document.querySelectorAll('canvas')].map(e => e.dataset.scale)")
    assert [scale.split()[1] for scale in scales] == ["\N{MICRO SIGN}V"] * 2


@pytest.mark.slow
def test_a_poor_calibration_and_a_wrong_unit_before_anything_flashes(watch, send, calibration, word, tmp_path):
    p300flow.train(calibration, text="ABCDEFGHIJ").save(tmp_path / "poor.model")
    page = watch(model="poor.model")
    send(then_rest(amplified(word, 1000)), [(899, 0)])
    page.is_told_everywhere("bad", "The calibration is poor")
    page.is_told_everywhere("bad", "times its size in the calibration, so nothing is typed")
    assert not page.run.decisions


def test_an_inline_run_is_judged_too(start, model_file, port):
    run = start("run", "openvibe-lsl", "--model", model_file, "--monitor", port, "--inline")
    run.wait_for_log("health is bad: No EEG is coming in: waiting for the EEG stream")
    wait_until(lambda: "openvibeMarkers" in get(port, "/healthz")[1])


@pytest.mark.slow
def test_each_host_hears_what_the_other_has_found(start, send, word, model_file, free_ports):
    hosts = [f"--set=hosts.{name}.port={free_ports()}" for name in ("decoder", "acquisition")]
    decoder, acquisition = (
        start("run", "two-hosts", "--model", model_file, "--insecure", "--host", name, *hosts)
        for name in ("decoder", "acquisition")
    )
    decoder.wait_for_log("waiting for the marker stream with name 'openvibeMarkers'")
    send(then_rest(delayed(word, 0.08)))
    acquisition.wait_for_log("health is warning: Responses come")


def test_a_passing_health_check_still_says_what_is_wrong(start, cli, calibration, tmp_path, port):
    p300flow.train(calibration, text="ABCDEFGHIJ").save(tmp_path / "poor.model")
    own_folder = {"TMPDIR": str(tmp_path)}
    graph = simulated_graph(tmp_path, speed=1, loops=1000)
    start("run", graph, "--model", "poor.model", "--monitor", port, env=own_folder).wait_for_log("the page is at")
    check = wait_until(lambda: (own := start("status", "--check", env=own_folder).finish()).status == 0 and own)
    assert "Health is bad: The calibration is poor" in check.out
    assert get(port, "/healthz")[1].startswith("ok\nThe calibration is poor")
    assert json.loads(get(port, "/state")[1])["healthy"]


def test_the_worst_problem_comes_first_and_a_moving_figure_is_logged_once():
    findings = {"delay": Finding("Late by 40 ms."), "letters": Finding("No letters.", True), "noise": Finding("Noisy.")}
    assert judge({}, True, findings).problems == ["No letters.", "Noisy.", "Late by 40 ms."]
    assert judge({"vote": "restarting"}, True, {}).state == judge({}, False, {}).state == "bad"
    log = HealthLog()
    lines = [log.line(judge({}, True, {"delay": Finding(f"Late by {ms} ms.")})) for ms in (40, 45)]
    assert [line and line[1] for line in lines] == ["health is warning: Late by 40 ms.", None]


def test_two_amplifiers_faults_are_both_told():
    lacking = {"montage": Finding("Fz is absent.")}
    left, right = {"electrodes": Finding("C3 is flat.")}, {"electrodes": Finding("All are flat.", True)}
    assert by_topic({"left": left | lacking, "right": right | lacking}) == {
        "electrodes": Finding("[left] C3 is flat. [right] All are flat.", True),
        **lacking,
    }


@pytest.mark.slow
def test_frames_that_are_shed_from_a_recording_are_counted_whatever_the_recorder_is_called(start, tmp_path, port):
    nodes = {"eeg": {"type": "custom_nodes:Flood"}, "disk": {"type": "custom_nodes:StuckRecorder"}}
    run = start("run", write_graph(tmp_path, nodes=nodes, edges=["eeg -> disk.signal"]), "--monitor", port)
    run.wait_for_log("The recording has lost")
    wait_until(lambda: float(re.search(r"\np300flow_frames_not_recorded_total (.*)", get(port, "/metrics")[1])[1]))
