import json
import re
import runpy
from pathlib import Path

import pytest

import p300flow
from p300flow.decoding.learner.phases import TRANSITIONS
from p300flow.server.graph.graph_file import load_graph

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_reference_is_current():
    page = ROOT / "docs/reference.md"
    assert page.read_text("utf-8") == runpy.run_path(ROOT / "docs/generate.py")["pages"]()[page]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_examples_work(tmp_path, capsys, calibration, word):
    session, node = blocks(ROOT / "docs/python.md", "python")
    (tmp_path / "session.py").write_text(session)
    runpy.run_path(tmp_path / "session.py")
    assert capsys.readouterr().out == "HELLO\n"

    (tmp_path / "my_nodes.py").write_text(node)
    graphs = [text for page in PAGES for text in blocks(page, "json") if {"nodes", "extends"} & json.loads(text).keys()]
    assert len(graphs) >= 4
    for text in [*graphs, *blocks(ROOT / "docs/python.md", "json")]:
        (tmp_path / "graph.json").write_text(text)
        load_graph(tmp_path / "graph.json")
    model = p300flow.train(calibration, graph=tmp_path / "graph.json")
    assert "reference" in model.graph.nodes
    assert [decision.symbol for decision in p300flow.spell(word, model)] == list("YES")


def test_the_learners_transitions_are_printed():
    rows = "".join(f"| {phase} | {cause} | {following} |\n" for (phase, cause), following in TRANSITIONS.items())
    assert f"| --- |\n{rows}\n" in (ROOT / "docs/architecture.md").read_text("utf-8")


def test_the_public_names_are_listed():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in p300flow.__all__ if not getattr(p300flow, name) or f"`{name}" not in manual] == []
