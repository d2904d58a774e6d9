import numpy as np
import pytest
from scipy import signal as scipy_signal

from helpers import chunks, feed, joined
from p300flow import InputError
from p300flow.server.frames import Chunk, Description, End, Repair
from p300flow.server.graph.graph_file import load_graph
from p300flow.signal.bandpass import Bandpass
from p300flow.signal.channels import Channels
from p300flow.signal.decimator import Decimator
from p300flow.trials.frames import Epoch

NOISE = np.random.default_rng(0).normal(size=(3000, 3))


def run(node, signal, rate=256.0, sizes=(50,)):
    names = tuple("abcdefgh"[: signal.shape[1]])
    return feed(node, [Description(rate, names), *chunks(signal, sizes)])


@pytest.mark.parametrize(
    ("low", "high", "order", "rate"),
    [(1, 20, 4, 240), (0.5, 16, 2, 256), (1, 12.5, 3, 100), (0.1, 30, 8, 2048), (5, 6, 1, 250)],
)
def test_bandpass_agrees_with_scipy(low, high, order, rate):
    sections = scipy_signal.butter(order, [low, high], "bandpass", fs=rate, output="sos")
    expected = scipy_signal.sosfilt(sections, NOISE - NOISE[0], axis=0)
    np.testing.assert_allclose(joined(run(Bandpass(low, high, order), NOISE, rate)), expected, atol=1e-8)


def test_bandpass_does_not_ring_on_an_offset():
    offsets = np.array([50_000, -187_500, 1e6])
    np.testing.assert_allclose(joined(run(Bandpass(), NOISE + offsets)), joined(run(Bandpass(), NOISE)), atol=1e-8)


def test_integer_samples_do_not_overflow():
    extremes = np.tile(np.array([[-32768], [32767]], dtype=np.int16), (200, 1))
    np.testing.assert_array_equal(joined(run(Bandpass(), extremes)), joined(run(Bandpass(), extremes.astype(float))))


@pytest.mark.parametrize("make", [Bandpass, lambda: Decimator(factor=5)])
@pytest.mark.parametrize("sizes", [(1,), (7, 0, 64, 65), (1000,)])
@pytest.mark.parametrize("holes", [False, True])
def test_chunk_sizes_do_not_matter(make, sizes, holes):
    signal = NOISE + 300
    if holes:
        signal[:30, 0] = signal[100:112] = np.nan
        signal[500, 1] = np.inf
    result = joined(run(make(), signal, sizes=sizes))
    assert np.isfinite(result).all()
    np.testing.assert_allclose(result, joined(run(make(), signal, sizes=(3000,))), atol=1e-10)


def test_missing_samples_are_filled_and_announced():
    signal = NOISE + 50_000
    signal[:40, 1] = signal[256:384] = np.nan
    frames = run(Bandpass(), signal, sizes=(3000,))
    assert [frame for frame in frames if isinstance(frame, Repair)] == [
        Repair(0.0, 40 / 256, pytest.approx(1 / 3)),
        Repair(1.0, 0.5, 1.0),
    ]
    assert np.abs(joined(frames)).max() < 5


def test_bandpass_starts_afresh_after_a_gap():
    node = Bandpass()
    run(node, NOISE)
    resumed = feed(node, [Chunk(9000, NOISE + 1e4)])
    np.testing.assert_allclose(joined(resumed), joined(run(Bandpass(), NOISE)), atol=1e-9)


def test_bandpass_refuses_a_band_above_nyquist():
    with pytest.raises(InputError, match="half the rate of 32 Hz"):
        run(Bandpass(), NOISE, rate=32.0)


@pytest.mark.parametrize("factor", [2, 4, 6, 32])
def test_decimator_passes_its_band_and_does_not_alias(factor):
    def gain(share_of_nyquist):
        tone = np.sin(np.pi * share_of_nyquist / factor * np.arange(1500 * factor) + 0.7)
        return np.sqrt(2) * joined(run(Decimator(factor=factor), tone[:, None], sizes=(999,)))[500:].std()

    assert [gain(share) for share in (0.1, 0.4, 0.6)] == pytest.approx([1, 1, 1], abs=0.01)
    assert max(gain(share) for share in (1.01, 1.13, 1.37, 1.9)) < 1.02e-3


@pytest.mark.parametrize(("rate", "expected"), [(240, 60), (250, 62.5), (2048, 64), (50, 50)])
def test_decimator_meets_a_wish_with_the_nearest_whole_factor(rate, expected):
    assert run(Decimator(rate=64), NOISE, rate=rate)[0].rate == expected


def test_decimator_takes_epochs():
    frames = feed(Decimator(factor=4), [Description(256, ("a",)), Epoch(0, (0,), np.full((100, 1), 3.0))])
    np.testing.assert_allclose(frames[1].data, np.full((25, 1), 3.0))


@pytest.mark.parametrize(("node", "columns"), [(Channels(keep=["C", "a"]), [2, 0]), (Channels(drop=["b"]), [0, 2])])
def test_channel_selection(node, columns):
    frames = run(node, NOISE)
    assert frames[0].channels == tuple("abc"[column] for column in columns)
    np.testing.assert_array_equal(joined(frames), NOISE[:, columns])


@pytest.mark.parametrize("sizes", [(1,), (333, 0, 64), (20_000,)])
def test_zero_phase_agrees_with_scipy(sizes):
    signal = np.random.default_rng(1).normal(size=(20_000, 2)) + 5000
    node = Bandpass(zero_phase=True)
    result = joined([*run(node, signal, sizes=sizes), *feed(node, [End()])])
    sections = scipy_signal.butter(4, [1, 20], "bandpass", fs=256, output="sos")
    np.testing.assert_allclose(result, scipy_signal.sosfiltfilt(sections, signal, axis=0, padtype=None), atol=1e-8)


def test_a_live_graph_refuses_zero_phase():
    with pytest.raises(InputError, match=r"node 'filter' cannot run in a live graph: .* not happened yet"):
        load_graph("openvibe-lsl", {"filter.zero_phase": True})


@pytest.mark.parametrize(
    ("smoothing", "expected"), [("mean", NOISE.reshape(-1, 4, 3).mean(axis=1)), ("none", NOISE[::4])]
)
def test_plainer_decimation(smoothing, expected):
    np.testing.assert_allclose(joined(run(Decimator(factor=4, smoothing=smoothing), NOISE, sizes=(7,))), expected)
