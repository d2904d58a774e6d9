import shutil

import numpy as np
import pytest
from scipy import signal as scipy_signal

import p300flow
from helpers import assert_refused
from p300flow import InputError
from p300flow.decoding.structure import decoder_nodes
from p300flow.io.openvibe.config_files import read_classifier, read_overrides, spatial_filter
from p300flow.io.openvibe.importing import import_scenario
from p300flow.io.openvibe.models import imported_model
from p300flow.io.openvibe.scenario import read_scenario
from p300flow.server.graph.graph_file import graph_from_document
from people import PEOPLE, scored_test

PERSON = PEOPLE["bci2000"]


@pytest.fixture
def stock(data):
    return data / "openvibe/agpl"


def scores(model):
    return np.concatenate([trial.scores for trial in scored_test(PERSON, model)])


def scores_as_openvibe(matrix, classes):
    """From the description of its boxes, with SciPy and none of our nodes."""
    (recording,) = p300flow.read(PERSON.test[0])
    sections = scipy_signal.butter(4, [1, 20], "bandpass", fs=256, output="sos")
    filtered = scipy_signal.sosfilt(sections, recording.signal - recording.signal[0], axis=0)
    components = matrix @ filtered.reshape(-1, 4, 8).mean(axis=1).T
    starts = [int(flash.onset * 64) for trial in recording.trials() for flash in trial.flashes]
    features = np.array([components[:, start : start + 38].ravel() for start in starts])
    target, other = (features @ weights + bias for weights, bias in classes.values())
    return target - other


@pytest.mark.parametrize("graph", ["online.json", "openvibe-xdawn"])
@pytest.mark.slow
def test_import_train_export_and_import_again(cli, stock, tmp_path, graph):
    shutil.copytree(stock / "scenarios/xdawn-2.1", tmp_path / "lab", copy_function=shutil.copyfile)
    (tmp_path / "lab").chmod(0o755)
    first = cli("import", "lab/p300-xdawn-4-online.xml", "-o", "online.json")
    assert "Left out 'Generic stream writer': use `p300flow run --record`" in first.out
    assert "p300-spatial-filter.cfg, p300-classifier.cfg is missing" in first.err
    assert cli("check", "online.json").status == 0
    assert cli("train", *PERSON.calibration, "--graph", graph, "-o", "own.model").status == 0
    assert cli("export", "own.model", "-o", "lab").status == 0
    assert "256 Hz" in cli("import", "lab/p300-xdawn-4-online.xml", "-o", "again.json").out

    own = scores(tmp_path / "own.model")
    np.testing.assert_allclose(scores(tmp_path / "again.model"), own, atol=1e-5)
    matrix = spatial_filter(read_overrides(tmp_path / "lab/p300-spatial-filter.cfg"))
    np.testing.assert_allclose(
        scores_as_openvibe(matrix, read_classifier(tmp_path / "lab/p300-classifier.cfg")), own, atol=1e-5
    )
    assert cli("spell", *PERSON.test, "--model", "again.model").out == "6MK?\n"


def test_export_refuses_what_openvibe_cannot_reproduce(cli, model_file, tmp_path):
    assert_refused(cli("export", model_file), "cannot reproduce node 'slow'")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "n_boxes", "types"),
    [
        ("xdawn-2.1/p300-xdawn-0-signal-monitoring.xml", 6, None),
        ("xdawn-2.1/p300-xdawn-1-acquisition.xml", 7, None),
        ("xdawn-2.1/p300-xdawn-2-train-xDAWN.xml", 7, "bandpass decimator epocher xdawn lda voter"),
        ("xdawn-2.1/p300-xdawn-3-train-classifier.xml", 12, "bandpass decimator xdawn epocher lda voter"),
        ("xdawn-2.1/p300-xdawn-5-replay.xml", 14, "bandpass decimator xdawn epocher lda voter"),
        ("speller-2.1/p300-speller-3-online.xml", 17, "channels bandpass decimator epocher lda voter"),
        ("xdawn-2013/p300-speller-4-online.xml", 65, "bandpass decimator xdawn epocher lda voter"),
        ("sdk-3.4/temporal-filter.xml", 23, None),
        ("sdk-3.4/signal-merger.mxs", 4, None),
    ],
)
def test_stock_scenarios(stock, name, n_boxes, types):
    path = stock / "scenarios" / name
    assert len(read_scenario(path)) == n_boxes
    if types is None:
        with pytest.raises(InputError, match="not a P300 scenario that decodes"):
            import_scenario(path)
        return
    graph = graph_from_document(import_scenario(path).document)
    assert [graph.specs[own].type for own in decoder_nodes(graph)] == types.split()


def test_stock_filters_and_classifiers(stock):
    matrix = spatial_filter(read_overrides(stock / "cfg/spatial-filter-csp.cfg"))
    assert (matrix.shape, matrix[0, :2].tolist()) == ((6, 11), [0.2693394, -0.2082757])
    weights, bias = read_classifier(stock / "cfg/lda-format4-2class.cfg")["OVTK_GDF_Right"]
    assert (weights.tolist(), bias) == ([20.36666, 13.36324], -27.024)
    assert [bias for _, bias in read_classifier(stock / "cfg/lda-format4-3class.cfg").values()] == [
        -3956.51,
        -3975.31,
        -3972.21,
    ]
    with pytest.raises(InputError, match="format 4"):
        read_classifier(stock / "cfg/lda-format3-p300.cfg")
    with pytest.raises(InputError, match="format 4"):
        imported_model(import_scenario(stock / "scenarios/xdawn-2013/p300-speller-4-online.xml"), None, None)
