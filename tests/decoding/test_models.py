import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from changes import scrambled
from helpers import assert_refused, text_of, write_graph
from live import save
from p300flow import InputError, Model
from p300flow.server.graph.graph_file import graph_from_document, load_graph


def spelled(recording, model):
    return text_of(p300flow.spell(recording, model, inline=True))


def test_a_saved_model_is_the_same_model(word, tmp_path):
    model = p300flow.train(word)
    model.save(tmp_path / "saved.model")
    loaded = Model.load(tmp_path / "saved.model")
    assert (loaded.montage, loaded.estimate) == (model.montage, model.estimate)
    assert loaded.graph.to_document() == model.graph.to_document()
    np.testing.assert_equal(loaded.fitted, model.fitted)


def test_channels_are_matched_by_name(model, word):
    names = ("spare", *(f"EEG {name.upper()}" for name in reversed(word.channels)))
    signal = np.column_stack((np.zeros(len(word.signal)), word.signal[:, ::-1]))
    assert spelled(replace(word, signal=signal, channels=names), model) == "YES"


def test_too_little_of_the_models_signal_is_refused_with_every_cause(model, word):
    other = replace(word, channels=("C3", "C4", "T7", "T8", *word.channels[4:]), rate=25.0)
    with pytest.raises(InputError, match=r"lacks the channels Fz, Cz, P3, Pz .* 25 Hz, not 256 Hz"):
        spelled(other, model)


def test_a_known_unit_is_converted(model, word):
    assert spelled(replace(word, signal=word.signal * 1e-6, unit="V"), model) == "YES"


@pytest.mark.parametrize(("gain", "unit"), [(1e-6, None), (1e-6, "uV"), (1.0, "V"), (1e-3, None)])
def test_a_missing_or_wrong_unit_gives_no_letter(model, word, gain, unit):
    decisions = p300flow.spell(replace(word, signal=word.signal * gain, unit=unit), model, inline=True)
    assert text_of(decisions) == "---"
    assert "scale" in decisions[0].reason


def test_only_what_shapes_the_scores_must_match(model, tmp_path):
    renamed = json.dumps(model.graph.to_document()).replace("spatial", "projector")
    graph = graph_from_document(json.loads(renamed), {"vote.repetitions": 3, "eeg.chunk": 5})
    assert model.fitted_for(graph)["projector"] is model.fitted["spatial"]
    with pytest.raises(InputError, match=r"filter.high is 12.0, but was 16.0"):
        model.fitted_for(load_graph("default", {"filter.high": 12}))
    unfiltered = write_graph(tmp_path, extends="default", nodes={"filter": None}, edges=["eeg.signal -> slow"])
    with pytest.raises(InputError, match="trained with bandpass"):
        model.fitted_for(load_graph(unfiltered))


@pytest.mark.parametrize("key", ["eeg.layout", "decisions.host"])
def test_spell_refuses_a_setting_that_it_would_ignore(model, word, key):
    with pytest.raises(InputError, match=f"setting {key} would do nothing"):
        p300flow.spell(word, model, settings={key: None}, inline=True)


def test_damaged_and_future_models_are_refused(model_file, tmp_path):
    path = tmp_path / "bad.model"
    path.write_bytes(model_file.read_bytes()[:-50])
    with pytest.raises(InputError, match="damaged"):
        Model.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", '{"version": 2}')
    with pytest.raises(InputError, match="version 2"):
        Model.load(path)


def test_a_model_with_a_pickle_is_refused(model_file, tmp_path):
    path = tmp_path / "pickle.model"
    path.write_bytes(model_file.read_bytes())
    with zipfile.ZipFile(path, "a") as archive, archive.open("score/extra.npy", "w") as member:
        np.save(member, np.array([{}], dtype=object))
    with pytest.raises(InputError, match="allow_pickle"):
        Model.load(path)


def test_a_failed_save_leaves_the_old_model(model, model_file, tmp_path):
    path = tmp_path / "kept.model"
    path.write_bytes(model_file.read_bytes())
    unsavable = Model(model.graph, model.montage, {"score": {"weights": np.array([{}])}}, model.estimate)
    with pytest.raises(ValueError, match="allow_pickle"):
        unsavable.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == model_file.read_bytes()


def test_a_model_names_no_file_that_is_written_to(cli, tmp_path, word, caplog):
    notes, recording = tmp_path / "notes.txt", save(word, tmp_path / "word.xdf")
    settings = ("--set=vote.language=english-basic", f"--set=vote.words={notes}")
    assert "vote.words is not stored" in cli("train", recording, "-o", "new.model", *settings).err
    with zipfile.ZipFile(tmp_path / "new.model") as new, zipfile.ZipFile(tmp_path / "old.model", "w") as old:
        header = json.loads(new.read("model.json"))
        assert header["graph"]["nodes"]["vote"]["words"] is None
        header["graph"]["nodes"]["vote"]["words"] = str(notes)
        for name in new.namelist():
            old.writestr(name, json.dumps(header) if name == "model.json" else new.read(name))
    assert text_of(p300flow.spell(word, tmp_path / "old.model", inline=True)) == "YES"
    assert ("the model's vote.words is passed over" in caplog.text, notes.exists()) == (True, False)
    p300flow.spell(word, tmp_path / "old.model", settings={"vote.words": str(notes)}, inline=True)
    assert "YES" in notes.read_text()


@pytest.mark.parametrize("has_start", [False, True], ids=["afresh", "from a model"])
def test_a_calibration_at_chance_overwrites_no_good_model(cli, tmp_path, model_file, has_start):
    unattended = scrambled(p300flow.simulate("ABC", sitting=4, repetitions=5), np.random.default_rng(0))
    arguments = ("train", save(unattended, tmp_path / "bad.xdf"), *["--model", model_file] * has_start)
    good = shutil.copy(Path(__file__).parents[1] / "stored/1087b8c/person.model", tmp_path / "good.model")
    before = good.read_bytes()
    assert_refused(cli(*arguments, "-o", "good.model"), "the model in good.model is kept")
    assert good.read_bytes() == before
    if not has_start:
        assert Model.load(tmp_path / "good-2.model").estimate.response_found is False
    assert cli(*arguments, "-o", "good-2.model").status == 0
    # As is one that cannot be loaded here, such as one whose node lives in another folder.
    good.write_bytes(before[:-1] + b"?" * 70_000)
    assert_refused(cli(*arguments, "-o", "good.model"), "the model in good.model is kept")
