"""What every node for a signal promises. The signal is simulated, and the right values are SciPy's and MNE's."""

import json
from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

import mne
import numpy as np
import pytest
from scipy import signal as dsp

from helpers import chunks, kill_and_await, write_graph
from p300flow.catalogue import BUILT_IN
from p300flow.frames import Chunk, Description, End, Gap
from p300flow.server.graph.registry import NodeSpec, node_class
from p300flow.server.plan import NodePlan
from p300flow.server.worker.stage import Stage

RATE, CHANNELS = 250.0, ("Fz", "Cz", "Pz")
TIMES = np.arange(20 * 250) / RATE
RANDOM = np.random.default_rng(0)
EYES = 50 * RANDOM.normal(size=(len(TIMES), 1))
BRAIN = 10 * RANDOM.normal(size=(len(TIMES), 3)) + [2000, -300, 50]
SIGNAL = BRAIN + EYES * [0.8, 0.4, -0.2]
WEIGHTS = np.array([[0.0, 1.0, -1.0], [0.5, 0.25, 0.25]])


class Case(NamedTuple):
    parameters: dict
    right: Callable
    # The largest error that is allowed, from that many seconds on.
    error: float = 1e-6
    settled: float = 0.0
    rate: float = RATE
    channels: tuple = CHANNELS
    unit: str = "uV"
    # The seconds for which its output may lag its input, as the reference states.
    wait: float = 0.0


def filtered(*design, **options):
    sections = dsp.butter(*design, fs=RATE, output="sos", **options)
    return lambda signal: dsp.sosfilt(sections, signal, axis=0, zi=dsp.sosfilt_zi(sections)[..., None] * signal[0])[0]


def notched(signal):
    return dsp.lfilter(*dsp.iirnotch(50, 30, RATE), signal - signal[0], axis=0) + signal[0]


def decimated(signal):
    return (dsp.sosfilt(dsp.cheby2(10, 60, 1 / 5, output="sos"), signal - signal[0], axis=0) + signal[0])[::5]


def resampled(rate):
    return lambda signal: dsp.resample_poly(signal, rate, round(RATE), padtype="mean")


def referenced(signal):
    raw = mne.io.RawArray(signal.T.copy(), mne.create_info(list(CHANNELS), RATE, "eeg"), verbose=False)
    return raw.set_eeg_reference(verbose=False).get_data().T


def powers(signal):
    frequencies, _, density = dsp.spectrogram(signal.T, RATE, "hann", 500, 375)
    bands = [
        density[:, (low <= frequencies) & (frequencies <= high)].sum(axis=1) / 2 for low, high in ((8, 12), (0, 4))
    ]
    return np.vstack((np.full((4, 6), np.nan), np.stack(bands, axis=1).reshape(6, -1).T))


def regressed(signal):
    info = mne.create_info([*CHANNELS, "VEOG"], RATE, ["eeg"] * 3 + ["eog"])
    raw = mne.io.RawArray(np.hstack((signal, EYES)).T, info, verbose=False).set_eeg_reference([], verbose=False)
    return mne.preprocessing.EOGRegression().fit(raw).apply(raw).get_data("eeg").T


BANDS = tuple(f"{channel} {band}" for channel in CHANNELS for band in ("alpha", "delta"))
CASES = {
    "bandpass": Case({}, filtered(4, [1, 20], "bandpass")),
    "bandpass/high": Case({"low": 0.1, "high": None, "order": 3}, filtered(3, 0.1, "highpass"), 1e-4),
    "bandpass/low": Case({"low": None, "high": 40}, filtered(4, 40, "lowpass")),
    "notch": Case({}, notched),
    "decimator": Case({"factor": 5}, decimated, rate=50.0, wait=0.02),
    "resample": Case({"rate": 100}, resampled(100), 0.1, 0.1, 100.0, wait=0.1),
    "resample/up": Case({"rate": 256}, resampled(256), 0.2, 0.1, 256.0, wait=0.04),
    "reference": Case({}, referenced),
    "channels": Case({"keep": ["pz", "Fz"], "rename": {"Fz": "AFz"}}, lambda x: x[:, [2, 0]], channels=("Pz", "AFz")),
    "matrix": Case({"path": "weights.csv"}, lambda signal: signal @ WEIGHTS.T, channels=("bipolar", "mean")),
    "band_power": Case({"bands": {"alpha": [8, 12], "delta": [0, 4]}}, powers, 1e-6, 2, 2.0, BANDS, "uV^2", 0.5),
    "merge": Case({}, lambda signal: np.hstack((signal, EYES)), channels=(*CHANNELS, "VEOG")),
    # MNE fits on the whole recording and the node on the past, so their offsets differ. The eyes add up to 150 µV.
    "regression": Case({}, regressed, 5.0, 5.0),
}


@pytest.fixture(autouse=True)
def weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights.csv").write_text(",Pz,Cz,Fz\nbipolar,-1,1,0\nmean,.25,.25,.5\n")


def stage_of(name):
    spec = NodeSpec(name.partition("/")[0], CASES[name].parameters)
    ports = dict.fromkeys(node_class(spec.type).inputs, "signal")
    (stage := Stage(NodePlan(name, spec, ports, {"out": "signal"}))).open()
    return stage


def run(name, frames, eyes=None):
    """What a node gives, with the eyes' frames in turn at any second input."""
    stage = stage_of(name)
    first = [Description(RATE, CHANNELS, "uV"), *frames, End()]
    second = [Description(RATE, ("VEOG",), "uV"), *(eyes or chunks(EYES, [77])), End()]
    pairs = [zip(stage.plan.inputs, pair, strict=False) for pair in zip_longest(first, second)]
    return [out for pair in pairs for port, frame in pair if frame for _, out in stage.feed(frame, port)]


def in_place(frames, rate):
    """The samples at their own rows, with NaN where there are none. No row may come twice."""
    parts = [frame for frame in frames if isinstance(frame, Chunk) and len(frame.data)]
    rows = np.concatenate([part.start + np.arange(len(part.data)) for part in parts])
    assert (np.diff(rows) > 0).all()
    signal = np.full((max(rows[-1] + 1, round(20 * rate)), parts[0].data.shape[1]), np.nan)
    signal[rows] = np.concatenate([part.data for part in parts])
    return signal


def assert_right(name, signal, *, since=0.0, slack=0.0):
    case = CASES[name]
    rows = slice(round(max(since, case.settled) * case.rate), round((20 - case.wait) * case.rate))
    np.testing.assert_allclose(signal[rows], case.right(SIGNAL)[rows], atol=case.error + slack, equal_nan=False)


def test_every_node_for_a_signal_has_a_case():
    own = {name for name, target in BUILT_IN.items() if target.startswith("p300flow.signal.")}
    assert own | {"matrix"} == {name.partition("/")[0] for name in CASES}


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_scipy_or_mne_and_describes_what_it_gives(name):
    case, frames = CASES[name], run(name, chunks(SIGNAL, [250]))
    assert frames[0] == Description(case.rate, case.channels, case.unit)
    assert_right(name, in_place(frames, case.rate))


@pytest.mark.parametrize("name", CASES)
def test_the_chunks_change_nothing(name):
    lossy = SIGNAL.copy()
    lossy[:30, 0] = lossy[1000:1400, 1] = lossy[2000:2003] = np.nan
    whole, *others = (
        in_place(run(name, chunks(lossy, sizes), chunks(EYES, sizes[::-1])), CASES[name].rate)
        for sizes in ([5000], [7], [1, 0, 300, 13])
    )
    for other in others:
        np.testing.assert_allclose(other, whole, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("fault", ["NaN", "infinite", "gap"])
def test_it_gets_over_lost_samples_and_keeps_its_times(name, fault):
    lossy = SIGNAL.copy()
    lossy[750:900] = np.inf if fault == "infinite" else np.nan
    if fault == "gap":
        frames = [*chunks(SIGNAL[:750], [40]), Gap("frames were lost"), *chunks(SIGNAL[900:], [40], 900)]
    else:
        frames = chunks(lossy, [40])
    # The slowest filter still rings with its new start, by far less than a shift of one sample would show.
    assert_right(
        name, in_place(run(name, frames), CASES[name].rate), since=15, slack=2 * (name == "bandpass/high") + 0.01
    )


@pytest.mark.parametrize("name", CASES)
def test_it_waits_no_longer_than_it_states(name):
    stage, case = stage_of(name), CASES[name]
    for port, (channels, signal) in zip(stage.plan.inputs, ((CHANNELS, SIGNAL), (("VEOG",), EYES)), strict=False):
        stage.feed(Description(RATE, channels, "uV"), port)
        *_, (_, last) = [(None, None), *stage.feed(Chunk(0, signal[:1234]), port)]
    assert (last.start + len(last.data)) / case.rate >= 1234 / RATE - case.wait
    assert "delay" in type(stage.node).__doc__


@pytest.mark.slow
def test_a_kill_changes_nothing(start, tmp_path):
    np.savez("eeg.npz", signal=SIGNAL, rate=RATE, channels=CHANNELS)
    np.savez("eyes.npz", signal=EYES, rate=RATE, channels=["VEOG"])
    nodes = {name: {"type": "signal_ends:Played", "path": f"{name}.npz", "speed": 3} for name in ("eeg", "eyes")}
    names, edges = {name: name.replace("/", "-") for name in CASES}, []
    for name, own in names.items():
        nodes[own] = {"type": name.partition("/")[0], **CASES[name].parameters}
        nodes[f"{own}-kept"] = {"type": "signal_ends:Kept", "path": f"{own}.npz"}
        ports = zip(("eeg", "eyes"), node_class(nodes[own]["type"]).inputs, strict=False)
        edges += [f"{own} -> {own}-kept", *(f"{source}.signal -> {own}.{port}" for source, port in ports)]
    graph = start("run", write_graph(tmp_path, nodes=nodes, edges=edges))
    graph.wait_for(lambda: graph.out.count("flowing") == len(CASES))
    # The run cannot end while a source is held, and its frames are then in flight.
    (source := graph.nodes()["eeg"]).suspend()
    for node in [graph.nodes()[own] for own in names.values()]:
        node.kill()
    source.resume()
    graph.wait_for_log("running again", len(CASES))
    kill_and_await(graph, "regression")
    assert graph.finish().status == 0, json.dumps(graph.err)
    for name, own in names.items():
        kept, calm = np.load(f"{own}.npz"), in_place(run(name, chunks(SIGNAL, [25])), CASES[name].rate)
        assert kept["rows"].tolist() == np.flatnonzero(np.isfinite(calm[:, 0])).tolist()
        np.testing.assert_allclose(kept["signal"], calm[kept["rows"]], atol=1e-6)
