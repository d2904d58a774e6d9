"""What an earlier release stored must go on working. Each folder was written once, and is never changed."""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
from typer.main import get_command

import p300flow
import p300flow.estimators
import p300flow.frames
from p300flow.cli.app import make_app
from p300flow.server.graph.graph_file import load_graph

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda folder: folder.name
)


def test_a_stored_model_spells_a_stored_recording_as_it_did(folder):
    # Later releases ask for more evidence before they select, unless they are told never to abstain.
    settings = {"vote.confidence": None} | ({} if folder.name == "1" else {"vote.abstain": "never"})
    decisions = p300flow.spell(folder / "session.xdf", folder / "person.model", settings=settings, inline=True)
    stored = [json.loads(line) for line in (folder / "decisions.jsonl").read_text().splitlines()]
    for decision, expected in zip(decisions, stored, strict=True):
        assert (decision.symbol, decision.flashes) == (expected["symbol"], expected["flashes"])
        assert 1 - decision.probability == pytest.approx(1 - expected["probability"], rel=0.01)


def test_a_stored_recording_of_a_steered_run_gives_that_runs_decisions(folder):
    if not (folder / "steered.xdf").exists():
        pytest.skip("that release had no `control`")
    settings = {"vote.confidence": None, "vote.abstain": "never"}
    decisions = p300flow.spell(folder / "steered.xdf", folder / "person.model", settings=settings, inline=True)
    stored = [json.loads(line) for line in (folder / "steered.jsonl").read_text().splitlines()]
    assert len({own["flashes"] for own in stored}) > 1
    assert [own.facts() for own in decisions] == [
        own | {"probability": pytest.approx(own["probability"])} for own in stored
    ]


def test_what_a_release_offered_is_still_there(folder):
    offered = json.loads(path.read_text()) if (path := folder / "interface.json").exists() else pytest.skip("not kept")
    for name, parameters in offered["python"].items():
        thing = reduce(getattr, name.split(".")[1:], p300flow)
        assert [*inspect.signature(thing).parameters][: len(parameters)] == parameters if parameters else thing, name
    commands = get_command(make_app()).commands
    for name, flags in offered["commands"].items():
        assert {flag for option in commands[name].params for flag in option.opts} >= {*flags}, name


def test_a_stored_graph_runs(folder):
    # Not the stored letters: NumPy does not promise the simulator the same noise in every version.
    decisions = p300flow.run(folder / "graph.json", folder / "person.model", inline=True)
    assert [(own.trial, own.flashes) for own in decisions] == [(0, 48), (1, 48)]


@pytest.mark.parametrize("graph", ["openvibe-lsl", "openvibe-server", "bci-essentials", "json-lsl", "two-hosts"])
def test_a_stored_model_fits_the_live_graphs(folder, graph):
    model = p300flow.Model.load(folder / "person.model")
    assert len(model.fitted_for(load_graph(graph))) == len(model.fitted) > 0
