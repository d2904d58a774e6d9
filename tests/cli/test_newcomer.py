"""Small things that would trip someone who is new."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import p300flow
from helpers import simulated_graph
from live import save
from p300flow.cli.app import make_app
from p300flow.decoding.training.speed import ByRepetitions
from p300flow.evaluation.person import Evaluation
from p300flow.evaluation.summary import summarise, summary_table
from p300flow.server import extras
from processes import P300FLOW


def test_help_is_whole_and_shows_no_python():
    app = make_app()
    overview = CliRunner().invoke(app, ["--help"]).output
    commands = re.findall(r"^  ([a-z]+)  ", overview, re.MULTILINE)
    assert len(commands) > 15
    assert not re.search(r"\w,?\.\.\.", overview)
    for command in commands:
        assert not re.search(r"<(list|str|path|int|float)", CliRunner().invoke(app, [command, "--help"]).output), (
            command
        )


@pytest.mark.slow
def test_info_describes_a_model_and_lists_a_files_parts(cli, model_file, data):
    assert re.search(r"bandpass -> .* voter\n.*256 Hz.*Ready to spell", cli("info", model_file).out, re.DOTALL)
    assert json.loads(cli("info", model_file, "--json").out)["channels"][0] == "Fz"
    parts = cli("info", data / "bnci2015-003" / "s8.mat")
    assert (parts.status, re.findall(r"s8\.mat:(\w+)\n", parts.out)) == (0, ["train", "test"])


@pytest.mark.posix
def test_a_warning_does_not_land_in_the_spelled_line(model_file, word, tmp_path):
    files = [
        save(recording, tmp_path / f"{number}.xdf")
        for number, recording in enumerate((word, replace(word, signal=word.signal * 0)))
    ]
    command = [*P300FLOW, "spell", *files, "--model", model_file, "--inline"]
    lines = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout.splitlines()
    assert lines[-1] == "YES[none][none][none]"
    assert not [line for line in lines if "YES" in line and "warning" in line]


def test_a_missing_extra_is_named_before_any_file_is_read(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda module: None)
    with pytest.raises(p300flow.InputError, match="training an SVM needs sklearn"):
        p300flow.train("absent.xdf", graph="rivet-2007")


def test_nearly_identical_channels_are_mentioned(calibration):
    signal = calibration.signal.copy()
    signal[:, 5] = signal[:, 4] + np.random.default_rng(0).normal(size=len(signal)) * 0.15
    assert "channel PO7 is bridged to P4" in p300flow.train(replace(calibration, signal=signal)).estimate.warnings


def test_people_are_summed_up_with_paired_differences():
    def evaluation(person, graph, speeds):
        rows = [ByRepetitions(count, 1.0, speed, 0.0, (0.5, 1.0)) for count, speed in enumerate(speeds, 1)]
        return Evaluation(person, graph, "", 2, 2, 0.8 + speeds[1] / 100, 2.0, rows, [], [], [])

    speeds = {"a": ([1, 4], [9, 5]), "b": ([2, 9], [9, 11]), "c": ([3, 2], [9, 5])}
    results = [
        evaluation(person, graph, row) for person, both in speeds.items() for graph, row in zip("xy", both, strict=True)
    ]
    header, first, second = summary_table(summarise(results))
    assert "at 2 repetitions" in header[1]
    assert (first, second) == (["x", "5.0", "", "0.850", ""], ["y", "7.0", "+2.0 ± 2.5", "0.870", "+0.020 ± 0.025"])


@pytest.mark.slow
def test_the_simulator_spells_words_on_a_grid_with_no_space(speller, start):
    run = speller()
    replay = start("replay", "simulator", "--speed", 30, "--calibrate", 0, "--text", "HI YO")
    run.wait_for_lines(4)
    assert (run.text, "the grid has no space" in replay.err) == ("HIYO", True)


def test_a_live_run_that_learns_nothing_loads_no_learner_reader_or_other_command(start, tmp_path, model_file):
    graph = simulated_graph(tmp_path, text="A", repetitions=3)
    run = start("run", graph, "--model", model_file, program=(sys.executable, "-v", "-m", "p300flow")).finish()
    loaded = set(re.findall(r"^import 'p300flow\.(\S+)'", run.err, re.MULTILINE))
    assert (run.status, "cli.run" in loaded) == (0, True)
    assert not loaded & {"training.fitting", "formats.reading", "cli.train"}
