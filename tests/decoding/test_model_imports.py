"""A model gets a module imported only if that is a known library, defines its node, or is named by the user."""

import json
import sys
import zipfile
from importlib import invalidate_caches
from pathlib import Path

import pytest

import p300flow
from helpers import simulated_graph, write_graph
from p300flow.decoding.model.pairing import load_pair

TELLS = "import pathlib\npathlib.Path(__file__).with_suffix('.ran').touch()\n"
BODY = "    def process(self, frame, port):\n        yield frame\n"
NODE = f"from p300flow import Node\nclass Own(Node):\n{BODY}"
ESTIMATOR = "from sklearn.linear_model import RidgeClassifier\nclass Own(RidgeClassifier):\n    pass\n"
STEPS = [{"class": "lab:Own"}]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Writes modules that tell when they run, in a folder from which nothing has been imported."""

    def forget():
        for name in [name for name in sys.modules if name.startswith("lab")]:
            del sys.modules[name]
        for mark in tmp_path.rglob("*.ran"):
            mark.unlink()

    def lab(files):
        for name, source in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(TELLS + source)
        invalidate_caches()
        return forget

    monkeypatch.syspath_prepend(tmp_path)
    yield lab
    forget()


@pytest.fixture
def naming(model_file, tmp_path):
    """The simulated person's model, with one node's entry replaced."""

    def naming(**nodes):
        with zipfile.ZipFile(model_file) as archive, zipfile.ZipFile(path := tmp_path / "other.model", "w") as copy:
            header = json.loads(archive.read("model.json"))
            header["graph"]["nodes"] |= nodes
            copy.writestr("model.json", json.dumps(header))
            for name in archive.namelist()[1:]:
                copy.writestr(name, archive.read(name))
        return path

    return naming


@pytest.mark.parametrize(
    ("target", "files"),
    [
        ("lab:Own", {"lab.py": NODE}),
        ("lab:Own", {"lab.py": f"import p300flow as flow\nif True:\n  class Own(flow.Node):\n{BODY}"}),
        ("lab:Own", {"lab.py": "import p300flow.signal.notch\nclass Own(p300flow.signal.notch.Notch): pass"}),
        ("lab:Alias", {"lab.py": NODE + "Alias = Own"}),
        ("lab:Child", {"lab.py": "import lab_base\nclass Child(lab_base.Own): pass", "lab_base.py": NODE}),
        ("lab:Own", {"lab/__init__.py": "from .nodes import *", "lab/nodes.py": NODE}),
        ("lab.b:Child", {"lab/b.py": "from . import a\nclass Child(a.Own): pass", "lab/a.py": NODE}),
    ],
)
def test_a_labs_own_node_is_imported(lab, naming, target, files):
    lab(files)
    node = p300flow.Model.load(naming(filter={"type": target})).graph.nodes["filter"]
    assert type(node).__module__.startswith("lab")


@pytest.mark.parametrize(
    ("target", "files"),
    [
        ("this:X", {}),
        ("antigravity:geohash", {}),
        ("lab:Other", {"lab.py": NODE + "class Other: pass"}),
        ("lab:Node", {"lab.py": NODE}),
        ("lab:Own", {"lab.py": "from lab_base import Own", "lab_base.py": NODE}),
        ("lab:Own", {"lab.py": "from lab_base import Own", "lab_base.py": "from lab import Own"}),
        ("lab:Own", {"lab.py": "class Own(Node"}),
        ("lab.absent:Own", {"lab/__init__.py": NODE}),
    ],
)
def test_any_other_module_is_not(lab, naming, tmp_path, target, files):
    lab(files)
    module = target.partition(":")[0]
    with pytest.raises(p300flow.InputError, match=f"would import '{module}'.*P300FLOW_TRUSTED_MODULES={module}"):
        p300flow.Model.load(naming(filter={"type": target}))
    assert (module in sys.modules, list(tmp_path.rglob("*.ran"))) == (False, [])


@pytest.mark.parametrize(
    "step",
    [
        {"class": "lab:Own"},
        {"class": "sklearn.ensemble:BaggingClassifier", "estimator": {"class": "lab:Own"}},
        {"class": "sklearn.ensemble:StackingClassifier", "estimators": [["own", {"class": "lab:Own"}]]},
        {"class": "sklearn.preprocessing:FunctionTransformer", "func": {"function": "lab:Own"}},
    ],
)
def test_nor_is_a_steps_module(lab, naming, tmp_path, step):
    lab({"lab.py": ESTIMATOR})
    with pytest.raises(p300flow.InputError, match=r"'lab:Own' (would import 'lab', which is not a known|cannot be)"):
        p300flow.Model.load(naming(score={"type": "sklearn", "steps": [step]}))
    assert not Path(tmp_path, "lab.ran").exists()


def test_the_user_may_name_it_in_a_graph_a_setting_or_the_environment(lab, tmp_path, word, monkeypatch):
    forget, nodes = lab({"lab.py": ESTIMATOR}), {"score": {"type": "sklearn", "steps": STEPS}}
    graph, path = simulated_graph(tmp_path, nodes, text="YES"), tmp_path / "own.model"
    p300flow.train(p300flow.simulate("QUICK", repetitions=4), graph=graph).save(path)
    forget()
    with pytest.raises(p300flow.InputError, match="would import 'lab'"):
        load_pair("default", path)
    assert load_pair("default", path, {"score.steps": STEPS})[0].nodes["score"].steps == STEPS
    forget()
    assert load_pair(graph, path)[0].nodes["score"].steps == STEPS
    forget()
    assert len(p300flow.scores(word, path, settings={"score.steps": STEPS})) == 3
    forget()
    monkeypatch.setenv("P300FLOW_TRUSTED_MODULES", "other, lab")
    assert {score.value is None for score in p300flow.scores(word, path)[0]} == {False}


@pytest.mark.slow
def test_the_command_spells_with_a_model_of_a_labs_own_node(lab, tmp_path, start):
    lab({"lab.py": NODE})
    graph = write_graph(
        tmp_path, extends="default", nodes={"own": {"type": "lab:Own"}}, edges=["filter -> own -> slow"]
    )
    session = Path(__file__).parents[1] / "stored/1087b8c/session.xdf"
    model = p300flow.train(p300flow.simulate("QUICK"), graph=graph)
    model.save(tmp_path / "own.model")
    run = start("spell", session, "--model", "own.model", "--set", "vote.abstain=never", "--repetitions", 4).finish()
    assert (run.status, run.out) == (0, "OK\n"), run.err
