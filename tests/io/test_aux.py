"""Channels that are not EEG, and signals with no markers. The signals are simulated."""

import sys
from itertools import islice

import edfio
import mne
import numpy as np
import pytest
import pyxdf

import p300flow
from helpers import assert_refused, get, write_graph
from p300flow.frames import Description
from p300flow.io.lsl.library import load_pylsl

NAMES, TYPES = ["Cz", "VEOG", "Pz", "x", "ECG"], ["EEG", "EEG", "EEG", "ACC", "ECG"]
SAMPLES = np.random.default_rng(0).normal(size=(1000, 5)).round(2) * 20


def as_csv(path):
    table = np.column_stack((np.arange(1000) / 100, SAMPLES))
    np.savetxt(path / "rest.csv", table, delimiter=",", header="time,Cz,VEOG,Pz,AccX,ECG", comments="")
    return path / "rest.csv", ["Cz", "VEOG", "Pz", "AccX", "ECG"], ["VEOG", "AccX", "ECG"]


def as_fif(path):
    info = mne.create_info(NAMES, 100, ["eeg", "eeg", "eeg", "misc", "ecg"])
    samples = SAMPLES * [1e-6, 1e-6, 1e-6, 1, 1e-6]
    mne.io.RawArray(samples.T, info, verbose=False).save(path / "rest_raw.fif", verbose=False)
    return path / "rest_raw.fif", NAMES[:3], ["VEOG", "x", "ECG"]


def as_edf(path):
    labels, units, gains = ["Cz", "VEOG", "Pz", "x", "ECG"], ["uV", "uV", "uV", "g", "mV"], [1, 1, 1, 1, 1e-3]
    columns = zip((SAMPLES * gains).T, labels, units, strict=True)
    signals = [edfio.EdfSignal(data, 100, label=label, physical_dimension=unit) for data, label, unit in columns]
    edfio.Edf(signals).write(path / "rest.edf")
    return path / "rest.edf", ["Cz", "Pz"], ["VEOG", "x", "ECG"]


def keeping_both(tmp_path, source):
    sinks = {port: {"type": "signal_ends:Kept", "path": str(tmp_path / f"{port}.npz")} for port in ("signal", "aux")}
    return write_graph(tmp_path, nodes={"eeg": source, **sinks}, edges=[f"eeg.{port} -> {port}" for port in sinks])


def kept(tmp_path, port):
    content = np.load(tmp_path / f"{port}.npz")
    return content["channels"].tolist(), content["signal"]


@pytest.mark.parametrize("write", [as_csv, as_fif, as_edf])
def test_a_file_with_no_markers_plays_with_all_its_channels_and_so_does_its_recording(tmp_path, write):
    path, in_signal, in_aux = write(tmp_path)
    for played, record in ((path, tmp_path / "run.xdf"), (tmp_path / "run.xdf", None)):
        graph = keeping_both(tmp_path, {"type": "file_source", "files": str(played)})
        assert list(p300flow.run(graph, record=record, inline=True)) == []
        assert (kept(tmp_path, "signal")[0], kept(tmp_path, "aux")[0]) == (in_signal, in_aux)
        np.testing.assert_allclose(kept(tmp_path, "aux")[1], SAMPLES[:, [1, 3, 4]], atol=0.01)
    assert {own["info"]["type"][0] for own in pyxdf.load_xdf(tmp_path / "run.xdf")[0]} == {"EEG", "AUX"}


def test_a_labs_source_has_aux_by_the_names_and_the_simulator_an_empty_one(tmp_path):
    np.savez(tmp_path / "played.npz", signal=SAMPLES, rate=100, channels=NAMES)
    list(p300flow.run(keeping_both(tmp_path, {"type": "signal_ends:Played", "path": str(tmp_path / "played.npz")})))
    assert (kept(tmp_path, "signal")[0], kept(tmp_path, "aux")[0]) == (NAMES, ["VEOG", "ECG"])
    np.testing.assert_array_equal(kept(tmp_path, "aux")[1], SAMPLES[:, [1, 4]])
    list(p300flow.run(keeping_both(tmp_path, {"type": "simulator", "text": "A", "repetitions": 1}), inline=True))
    assert (kept(tmp_path, "aux")[0], kept(tmp_path, "aux")[1].size) == ([], 0)


def test_a_file_with_no_markers_plays_through_the_filter_but_not_through_a_speller(cli, tmp_path, model_file):
    path, *_ = as_csv(tmp_path)
    settings = ("eeg.type=file_source", f"eeg.files={path}", "notch.frequency=45")
    assert cli("run", "filter", *(word for setting in settings for word in ("--set", setting))).status == 0
    assert_refused(cli("spell", path, "--model", model_file), "holds no speller trials")


AMPLIFIER = f"""
import time, numpy as np, pylsl
info = pylsl.StreamInfo("amplifier", "EEG", 5, 100, "float32", "")
info.set_channel_labels({NAMES})
info.set_channel_types({TYPES})
outlet, began = pylsl.StreamOutlet(info), pylsl.local_clock()
for row in range(10**6):
    time.sleep(max(0, began + row / 100 - pylsl.local_clock()))
    if row % 200 not in range(150, 160):
        outlet.push_sample(row + np.arange(5) / 8, began + row / 100)
"""


@pytest.mark.slow
def test_a_stream_with_no_markers_is_healthy_and_its_other_channels_are_kept(start, tmp_path, port, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    start("-c", AMPLIFIER, program=[sys.executable])
    run = start("run", keeping_both(tmp_path, {"type": "lsl_source"}), "--record", "run.xdf", "--monitor", port)
    run.wait_for_log("samples of 'amplifier' are being lost")
    run.wait_for(lambda: get(port, "/healthz")[0] == 200)
    monkeypatch.setattr("tempfile.tempdir", None)
    for tapped, channels in (("eeg", NAMES[:3]), ("eeg.aux", ["VEOG", "x", "ECG"])):
        frames = islice(p300flow.tap(tapped), 20)
        assert {own.channels for own in frames if isinstance(own, Description)} == {tuple(channels)}
    assert (run.stop().status, "No markers" in run.err) == (0, False)
    (signal_names, signal), (aux_names, aux) = kept(tmp_path, "signal"), kept(tmp_path, "aux")
    assert (signal_names, aux_names, np.isnan(aux).any()) == (NAMES[:3], ["VEOG", "x", "ECG"], True)
    # The run may stop between a chunk of the one and that of the other.
    aux = aux[: len(signal)]
    np.testing.assert_array_equal(aux, signal[:, :1] + [1 / 8, 3 / 8, 4 / 8])
    (recording,) = p300flow.read(tmp_path / "run.xdf")
    np.testing.assert_array_equal(recording.aux.signal, aux)


@pytest.mark.slow
def test_replay_sends_a_file_with_no_markers_to_the_filter(start, tmp_path):
    start("replay", as_edf(tmp_path)[0], "--aux")
    nodes = {"notch": {"frequency": 45}, "aux": {"type": "lsl_sink", "name": "others"}}
    start("run", write_graph(tmp_path, extends="filter", nodes=nodes, edges=["eeg.aux -> aux"]))
    pylsl = load_pylsl()
    (info,) = pylsl.resolve_byprop("name", "p300flowFiltered", timeout=60)
    assert len(pylsl.StreamInlet(info).pull_sample(60)[0]) == 2
    others = pylsl.StreamInlet(pylsl.resolve_byprop("name", "others", timeout=60)[0]).info(60)
    assert others.get_channel_labels() == ["VEOG", "x", "ECG"]


@pytest.mark.parametrize(("unit", "of_aux"), [("mV", "uV"), ("g", None)])
def test_aux_has_a_unit_only_if_all_its_channels_are_voltages(tmp_path, unit, of_aux):
    table, header = np.column_stack((np.arange(1000) / 100, SAMPLES[:, :3])), f"time,Cz (uV),VEOG (uV),Aux ({unit})"
    np.savetxt(tmp_path / "rest.csv", table, delimiter=",", header=header, comments="")
    assert p300flow.read(tmp_path / "rest.csv")[0].aux.unit == of_aux


def test_an_openbci_files_accelerometer_is_kept(tmp_path):
    header = ["Sample Index", *(f"EXG Channel {n}" for n in range(4)), "Accel Channel 0", "Timestamp"]
    rows = np.column_stack((np.arange(1000) % 256, SAMPLES, 1.7e9 + np.arange(1000) / 200))
    np.savetxt(tmp_path / "raw.txt", np.delete(rows, 500, 0), "%.3f", ", ", header=", ".join(header), comments="")
    (recording,) = p300flow.read(tmp_path / "raw.txt")
    assert (len(recording.channels), recording.aux.channels) == (4, ("Accel Channel 0",))
    np.testing.assert_allclose(recording.aux.signal[:, 0], np.where(np.arange(1000) == 500, np.nan, SAMPLES[:, 4]))
    assert recording.aux.unit is None
