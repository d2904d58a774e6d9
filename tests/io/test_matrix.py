"""Spatial filters from files. The signals are simulated."""

import mne
import numpy as np
import pytest

import p300flow
from helpers import feed, joined, recipe_graph, text_of
from p300flow.frames import Chunk, Description
from p300flow.io.matrix.node import Matrix
from p300flow.io.openvibe.config_files import spatial_filter_text

SIGNAL = np.random.default_rng(0).normal(size=(50, 3))
WEIGHTS = np.array([[0, 1, -1], [0.5, 0.25, 0.25]])
NAMED, NUMBERED = ("bipolar", "mean"), ("component 1", "component 2")


def applied(path, signal=SIGNAL, channels=("Fz", "Cz", "Pz"), unit="uV", **parameters):
    stream, *frames = feed(Matrix(str(path), **parameters), [Description(100.0, channels, unit), Chunk(0, signal)])
    return stream, joined(frames)


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        (",Fz,Cz,Pz\nbipolar,0,1,-1\nmean,.5,.25,.25\n", NAMED),
        ("output;PZ;EEG Cz;fz\r\nbipolar;-1;1;0\r\nmean;0,25;0,25;0,5\r\n", NAMED),
        ("channel\tbipolar\tmean\nFz\t0\t.5\nCz\t1\t.25\nPz\t-1\t.25\n", NAMED),
        ("Fz,Cz,Pz,name\n0,1,-1,bipolar\n.5,.25,.25,mean\n", NAMED),
        ("Fz,Cz,Pz\n0,1,-1\n.5,.25,.25\n", NUMBERED),
        (",Fz,Cz,Pz\n0,0,1,-1\n1,.5,.25,.25\n", NUMBERED),
        (",0,1,2\n0,0,1,-1\n1,.5,.25,.25\n", NUMBERED),
        ("0 1 -1\n.5 .25 .25\n", NUMBERED),
        (spatial_filter_text(WEIGHTS), NUMBERED),
    ],
)
def test_a_table_or_openvibes_file_is_read_however_it_was_saved(tmp_path, text, outputs):
    (tmp_path / "filter").write_text(text)
    stream, signal = applied(tmp_path / "filter")
    assert stream == Description(100.0, outputs, "uV")
    np.testing.assert_allclose(signal, SIGNAL @ WEIGHTS.T)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",Fz,Oz\na,1,2\n", "lacks the channels Oz"),
        (",Fz,Cz,Pz\na,1,,2\nb,1,1,1\n", "line 2 lacks a weight"),
        (",Fz,fz\na,1,2\n", "names a channel twice"),
        (",Fz,Cz,Pz\na,n/a,1,2\nb,1,1,1\n", "neither all names nor all plain numbers"),
        ("1,2\n3,4\n", "is for 2, but the signal has 3"),
        ("Dear diary", "not a table of weights"),
        ("<a/>", "not an OpenViBE settings file"),
        ("\0\0\0d and no more", "no ICA of MNE's"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, text, cause):
    (tmp_path / "filter").write_text(text)
    with pytest.raises(p300flow.InputError, match=cause):
        applied(tmp_path / "filter")


def test_a_lost_sample_spoils_only_the_outputs_that_use_it(tmp_path):
    (tmp_path / "filter").write_text(spatial_filter_text(WEIGHTS))
    assert np.isnan(applied(tmp_path / "filter", np.array([[np.nan, 1, 2]]))[1]).tolist() == [[False, True]]


def fit_ica(recording, path, exclude):
    raw = mne.io.RawArray(recording.signal.T * 1e-6, mne.create_info(list(recording.channels), 256, "eeg"))
    ica = mne.preprocessing.ICA(6, random_state=0, max_iter=20).fit(raw, picks=raw.ch_names[1:])
    ica.exclude = exclude
    ica.save(path)
    return raw, ica


@pytest.mark.filterwarnings("ignore")
def test_an_ica_does_what_mne_does_in_any_order_and_unit(tmp_path, word):
    raw, ica = fit_ica(word, path := tmp_path / "person-ica.fif", [0, 3])
    millivolts, channels = word.signal[:, ::-1] / 1000, word.channels[::-1]
    stream, cleaned = applied(path, millivolts, channels, "mV")
    assert (stream.channels, stream.unit) == (channels, "mV")
    np.testing.assert_allclose(cleaned[:, ::-1], ica.apply(raw.copy()).get_data().T * 1000, atol=1e-6)
    stream, sources = applied(path, millivolts, channels, "mV", components=True)
    assert (stream.channels[0], stream.unit) == ("ICA000", None)
    np.testing.assert_allclose(sources, ica.get_sources(raw).get_data().T, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_the_recipes_model_holds_its_ica(tmp_path, monkeypatch, word):
    monkeypatch.chdir(tmp_path)
    fit_ica(word, "person-ica.fif", [])
    graph = recipe_graph(tmp_path, "Apply a stored spatial filter")
    p300flow.train(p300flow.simulate("QUICK", repetitions=6), graph=graph).save("ica.model")
    (tmp_path / "person-ica.fif").unlink()
    assert text_of(p300flow.spell(word, "ica.model", inline=True)) == "YES"
    p300flow.check(graph, model="ica.model")
    with pytest.raises(p300flow.InputError, match="cannot read person-ica"):
        p300flow.check(graph)
