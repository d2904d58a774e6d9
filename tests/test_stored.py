"""What an earlier release stored must go on working. Each folder was written once, and is never changed."""

import json
from pathlib import Path

import pytest

import p300flow
from p300flow.graph.graph_file import load_graph

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda folder: folder.name
)


def test_a_stored_model_spells_a_stored_recording_as_it_did(folder):
    settings = {"vote.confidence": None}
    decisions = p300flow.spell(folder / "session.xdf", folder / "person.model", settings=settings, inline=True)
    stored = [json.loads(line) for line in (folder / "decisions.jsonl").read_text().splitlines()]
    for decision, expected in zip(decisions, stored, strict=True):
        assert (decision.symbol, decision.flashes) == (expected["symbol"], expected["flashes"])
        assert 1 - decision.probability == pytest.approx(1 - expected["probability"], rel=0.01)


def test_a_stored_graph_runs(folder):
    # Not the stored letters: NumPy does not promise the simulator the same noise in every version.
    decisions = p300flow.run(folder / "graph.json", folder / "person.model", inline=True)
    assert [(own.trial, own.flashes) for own in decisions] == [(0, 48), (1, 48)]


@pytest.mark.parametrize("graph", ["openvibe-lsl", "openvibe-server", "bci-essentials", "json-lsl", "two-hosts"])
def test_a_stored_model_fits_the_live_graphs(folder, graph):
    model = p300flow.Model.load(folder / "person.model")
    assert len(model.fitted_for(load_graph(graph))) == len(model.fitted) > 0
