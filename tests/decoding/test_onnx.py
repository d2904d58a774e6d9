"""The node `onnx`, on networks that are built here, and on the manual's, which PyTorch trains."""

import re
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

import p300flow
from helpers import text_of, write_graph
from live import save
from p300flow.decoding.scorers.onnx import Onnx

RANDOM = np.random.default_rng(0)
WEIGHTS = RANDOM.normal(size=(4, 10)) / 6
EPOCHS = RANDOM.normal(size=(300, 4, 10))
LOG_ODDS = np.tensordot(EPOCHS, WEIGHTS)
EXAMPLES = p300flow.Examples(
    16, tuple("abcd"), EPOCHS.transpose(0, 2, 1), np.arange(300.0), LOG_ODDS > 1, np.zeros(300, int)
)


def network(path, shape, weights=WEIGHTS, n_outputs=1, last="Identity", rows=-1, kind=np.float32, **saving):
    """A linear one, whose log odds are its input times the weights. rows: the batch that it assumes inside."""
    matrix = np.outer(weights, {1: [1], 2: [-0.3, 0.7], 3: [0, 1, 2]}[n_outputs]).astype(kind)
    arrays = {"rows": np.array([rows, weights.size]), "matrix": matrix}
    nodes = [
        helper.make_node("Reshape", ["epochs", "rows"], ["flat"]),
        helper.make_node("MatMul", ["flat", "matrix"], ["logits"]),
        helper.make_node(last, ["logits"], ["out"]),
    ]
    element = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    graph = helper.make_graph(
        nodes,
        "linear",
        [helper.make_tensor_value_info("epochs", element, shape)],
        [helper.make_tensor_value_info("out", element, [None, n_outputs])],
        [numpy_helper.from_array(array, name) for name, array in arrays.items()],
    )
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), path, **saving)
    return str(path)


def scorer(path, **parameters):
    """A new node, which has only what the fit of another gave."""
    fitted, node = Onnx(path, **parameters).fit(EXAMPLES), Onnx(path, **parameters)
    vars(node)["fitted"] = fitted
    return node


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (["batch", 4, 10], {}),
        (["batch", 1, 4, 10], {}),
        (["batch", 4, 1, 10], {}),
        ([None, 4, 10, 1], {}),
        (["batch", 40], {}),
        (["batch", 10, 4], {"weights": WEIGHTS.T}),
        (["batch", 1, 10, 4], {"weights": WEIGHTS.T}),
        (["batch", "channels", "times"], {}),
        (["batch", "times", 4], {"weights": WEIGHTS.T}),
        ([1, 4, 10], {"rows": 1}),
        ([32, 4, 10], {"rows": 32}),
        (["batch", 4, 10], {"rows": 1}),
        ([4, 10], {"rows": 1}),
        (None, {}),
        (["batch", 4, 10], {"kind": np.float64}),
        (["batch", 4, 10], {"last": "Sigmoid"}),
        (["batch", 4, 10], {"n_outputs": 2}),
        (["batch", 4, 10], {"n_outputs": 2, "last": "Softmax"}),
        (["batch", 4, 10], {"n_outputs": 2, "last": "LogSoftmax"}),
    ],
)
def test_the_score_is_the_log_odds_however_the_network_was_exported(tmp_path, shape, options):
    node = scorer(network(tmp_path / "a.onnx", shape, **options))
    np.testing.assert_allclose(node.scores(EPOCHS[:45]), LOG_ODDS[:45], atol=1e-4)


def test_a_flat_input_may_have_times_first(tmp_path):
    node = scorer(network(tmp_path / "a.onnx", ["batch", 40], WEIGHTS.T), order="times_first")
    np.testing.assert_allclose(node.scores(EPOCHS), LOG_ODDS, atol=1e-4)


def test_a_network_whose_first_class_is_the_target_is_noticed(tmp_path, caplog):
    path = network(tmp_path / "a.onnx", ["batch", 4, 10], -WEIGHTS, 2)
    np.testing.assert_allclose(scorer(path, target=0).scores(EPOCHS), LOG_ODDS, atol=1e-4)
    assert not caplog.text
    scorer(path)
    assert 'give the node "target": 0' in caplog.text


def test_weights_in_another_file_go_into_the_model_and_a_model_reads_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    apart = {"save_as_external_data": True, "location": "a.data", "size_threshold": 100}
    node = scorer(path := network(tmp_path / "a.onnx", ["batch", 4, 10], **apart))
    pointing = Onnx(path)
    vars(pointing)["fitted"] = node.fitted | {"network": np.fromfile(path, np.uint8)}
    with pytest.raises(p300flow.InputError, match="cannot load the network"):
        pointing.open()
    (tmp_path / "a.data").unlink()
    np.testing.assert_allclose(node.scores(EPOCHS), LOG_ODDS, atol=1e-4)
    with pytest.raises(p300flow.InputError, match=r"cannot load .*a\.onnx.*a\.data"):
        scorer(path)


@pytest.mark.parametrize(
    ("shape", "options", "reason"),
    [
        (["batch", 5, 8], {}, r"takes \(batch, 5, 8\), and the epochs are \(batch, 4, 10\)"),
        (["batch", 4, "times"], {"weights": np.ones(44)}, r"takes \(batch, 4, times\), and the epochs are .* It says"),
        (["batch", 4, 10], {"last": "RandomNormalLike"}, r"Call the network's eval\(\)"),
        (["batch", 4, 10], {"weights": WEIGHTS * np.nan}, "gives no numbers"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(tmp_path, shape, options, reason):
    with pytest.raises(p300flow.InputError, match=reason):
        scorer(network(tmp_path / "a.onnx", shape, **options))


def graph_with(folder, **parameters):
    return write_graph(folder, extends="default", nodes={"score": {"type": "onnx", **parameters}})


def test_what_is_wrong_with_the_file_is_said_before_a_recording_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("weights.pt").write_bytes(b"PK\x03\x04 no network")
    network("three.onnx", ["batch", 4, 10], n_outputs=3)
    network("whole.onnx", ["batch", 4, 10], kind=np.int64)
    for parameters, reason in (
        ({}, "needs the parameter `path`"),
        ({"path": "absent.onnx"}, "cannot read the network absent.onnx"),
        ({"path": "weights.pt"}, "cannot load weights.pt"),
        ({"file": "three.onnx"}, r"gives \(any, 3\), and a scorer needs"),
        ({"path": "whole.onnx"}, r"one input, of floats, and it has epochs: tensor\(int64\)"),
    ):
        with pytest.raises(p300flow.InputError, match=f"node 'score': .*{reason}"):
            p300flow.train("absent.xdf", graph=graph_with(tmp_path, **parameters))
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(p300flow.InputError, match=r'pip install "\.\[onnx\]"'):
        p300flow.train("absent.xdf", graph=graph_with(tmp_path, path="three.onnx"))


@pytest.fixture(scope="module")
def second_sitting():
    return p300flow.simulate("JUMPS", repetitions=6, sitting=2)


def model_of(folder, model, weights, recording, extends="default"):
    """A network in the place of a model's xDAWN and scorer. weights: (n_times, n_components)."""
    filters = model.fitted["spatial"]["filters"]
    path = network(folder / "a.onnx", ["batch", len(filters), len(weights)], filters @ weights.T, 2, "LogSoftmax")
    nodes = {"spatial": None, "score": {"type": "onnx", "path": path}}
    graph = write_graph(folder, extends=extends, nodes=nodes, edges=["scale -> score"])
    p300flow.train(recording, graph=graph).save(folder / "a.model")
    Path(path).unlink()
    return folder / "a.model"


@pytest.mark.parametrize("inline", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_model_holds_its_network_and_spells(tmp_path, model, second_sitting, word, inline, caplog):
    path = model_of(tmp_path, model, model.fitted["score"]["weights"], second_sitting)
    assert "was trained on other letters than this calibration's" in caplog.text
    assert text_of(p300flow.spell(word, path, inline=inline)) == "YES"


def test_it_scores_in_a_graph_with_no_voter(tmp_path, model, calibration, word):
    path = model_of(tmp_path, model, model.fitted["score"]["weights"], calibration, "oddball")
    ours, default = ([own.value for row in p300flow.scores(word, own) for own in row] for own in (path, model))
    np.testing.assert_allclose(ours + model.fitted["score"]["bias"], default, atol=1e-3)


def test_a_network_with_no_response_types_nothing(tmp_path, model, second_sitting, word):
    path = model_of(tmp_path, model, np.zeros_like(model.fitted["score"]["weights"]), second_sitting)
    assert p300flow.Model.load(path).estimate.response_found is False
    assert [decision.symbol for decision in p300flow.spell(word, path, inline=True)] == [None] * 3


@pytest.mark.slow
def test_the_manuals_network_is_trained_exported_and_spells(tmp_path, start, cli, calibration, second_sitting, word):
    if not (find_spec("torch") and find_spec("onnxscript")):
        pytest.skip("PyTorch and onnxscript are not installed")
    page = (Path(__file__).parents[2] / "docs/classifiers.md").read_text("utf-8")
    recipe = dict(re.findall(r"```(\w+)\n(.*?)```", page.split("## A small network")[1], re.DOTALL))
    (tmp_path / "network.py").write_text(recipe["python"])
    (tmp_path / "network.json").write_text(recipe["json"])
    for name, recording in (("first", calibration), ("second", second_sitting), ("test", word)):
        save(recording, tmp_path / f"{name}.xdf")
    export, train, spell = (shlex.split(line)[1:] for line in recipe["sh"].splitlines())
    assert (run := start(*export, program=[sys.executable]).finish(timeout=200)).status == 0, run.err
    assert (run := cli(*train)).status == 0, run.err
    for file in tmp_path.glob("network.onnx*"):
        file.unlink()
    assert cli(*spell).out == "YES\n"


@pytest.mark.slow
def test_a_run_learns_with_the_models_own_network(tmp_path, model, second_sitting):
    path = model_of(tmp_path, model, model.fitted["score"]["weights"], second_sitting)
    word = p300flow.simulate("YES_I_WILL", sitting=1)
    assert text_of(p300flow.spell(word, path, learn=True, inline=True)) == "YES_I_WILL"
