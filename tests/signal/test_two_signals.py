"""`merge` and `regression`. The signals are simulated."""

import json
import sys
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from helpers import chunks, joined, kill_and_await, recipe_graph, text_of, then_rest
from p300flow.frames import Chunk, Clock, Description, End, Gap
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.replay import timed_markers
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.plan import NodePlan
from p300flow.server.worker import snapshot
from p300flow.server.worker.stage import Stage
from p300flow.trials.markers.lookup import find_dialect
from p300flow.trials.recording import Aux


def wave(times):
    return 50 * np.sin(2 * np.pi * 7 * np.asarray(times))[:, None]


def amplifier(port, name, rate, began, seconds, *, drift=0.0, segment=1, unit="uV", gain=1.0):
    """(time of arrival, port, frame) of an amplifier that samples `wave`, and whose clock runs fast by that share."""
    stamps = began + np.arange(round(seconds * rate)) / (rate * (1 + drift))
    yield began, port, Description(rate, (name,), unit, segment)
    for number, chunk in enumerate(chunks(gain * wave(stamps), [16])):
        arrived = stamps[chunk.start + len(chunk.data) - 1]
        if number % 8 == 0:
            yield arrived, port, Clock(chunk.start / rate, stamps[chunk.start])
        yield arrived, port, chunk


def stage_of(kind, *, is_live=False, memory=None):
    ports = ("a", "b") if kind == "merge" else ("signal", "noise")
    plan = NodePlan(kind, NodeSpec(kind), dict.fromkeys(ports, "signal"), {"out": "signal"}, is_live=is_live)
    (stage := Stage(plan, memory)).open()
    return stage


@pytest.fixture
def play(monkeypatch):
    """Gives a stage frames at their times of arrival."""

    def play(stage, arrivals):
        frames = []
        for now, port, frame in arrivals:
            monkeypatch.setattr("p300flow.signal.two_signals.time.monotonic", lambda now=now: now)
            frames += [out for _, out in stage.feed(frame, port)]
        monkeypatch.undo()
        return frames

    return play


def in_order(*streams):
    return sorted((arrival for stream in streams for arrival in stream), key=lambda arrival: arrival[0])


def stamped(frames):
    """The samples' LSL times, and the samples."""
    stamps, rate, clock = [], None, None
    for frame in frames:
        rate = frame.rate if isinstance(frame, Description) else rate
        clock = frame if isinstance(frame, Clock) else clock
        if isinstance(frame, Chunk):
            stamps += [clock.at((frame.start + row) / rate) for row in range(len(frame.data))]
    return np.array(stamps), joined(frames)


def assert_true_to_time(stamps, signal, lost=((), ())):
    """Each channel is the wave at its stamp, but for those stretches of time, in whose middle it is NaN."""
    for column, spans in zip(signal.T, lost, strict=True):
        is_clear = np.ones(len(stamps), bool)
        for first, last in spans:
            is_clear &= (stamps < first - 0.2) | (stamps > last + 0.2)
            assert np.isnan(column[(stamps > first + 0.2) & (stamps < last - 0.2)]).all()
        np.testing.assert_allclose(column[is_clear], wave(stamps[is_clear])[:, 0], atol=0.7)


def test_two_amplifiers_that_start_apart_and_drift_are_aligned(play):
    a = amplifier("a", "Cz", 250.0, 100.0, 60, drift=1e-4)
    b = amplifier("b", "cz", 256.0, 103.217, 60, drift=-2e-4, unit="mV", gain=1e-3)
    frames = play(stage_of("merge", is_live=True), in_order(a, b))
    assert frames[0] == Description(250.0, ("Cz", "cz (b)"), "uV", 1)
    stamps, signal = stamped(frames)
    assert len(stamps) >= 15_000
    assert_true_to_time(stamps, signal, ([(160, 170)], [(90, 103.217)]))


@pytest.mark.parametrize("stalled", ["a", "b"])
@pytest.mark.parametrize("is_told", [True, False], ids=["its source says so", "its source is frozen"])
def test_if_one_stalls_the_other_goes_on(play, stalled, is_told):
    other, rates = "b" if stalled == "a" else "a", {"a": 250.0, "b": 256.0}
    arrivals = in_order(
        amplifier(stalled, "X", rates[stalled], 100.0, 10),
        [(111.5, stalled, Gap("it has stopped sending", final=True))] * is_told,
        amplifier(stalled, "X", rates[stalled], 120.3, 10, segment=2),
        amplifier(other, "Y", rates[other], 100.0, 30.3),
    )
    stage = stage_of("merge", is_live=True)
    frames = play(stage, [own for own in arrivals if own[0] < 119])
    assert (stamped(frames)[0][-1] > 118.7, list(stage.node.findings)) == (True, [f"input {stalled}"])
    stamps, signal = stamped(frames + play(stage, [own for own in arrivals if own[0] >= 119]))
    assert (np.diff(stamps).max() < 0.15, stamps[-1] > 130, stage.node.findings) == (True, True, {})
    edges = [(90, 100), (130.3, 140)]
    assert_true_to_time(stamps, signal, [[(110, 120.3)] * (port == stalled) + edges for port in "ab"])


def test_if_both_stall_either_may_come_back_alone(play):
    first = [amplifier(port, port, 250.0, 100.0, 5) for port in "ab"]
    gaps = [(106.5, port, Gap("gone", final=True)) for port in "ab"]
    frames = play(
        stage_of("merge", is_live=True), in_order(*first, gaps, amplifier("b", "b", 250.0, 500.0, 5, segment=2))
    )
    stamps, signal = stamped(frames)
    assert (len(stamps) < 2600, stamps[-1] > 504.7) == (True, True)
    assert_true_to_time(stamps, signal, ([(105, 510)], [(105, 500)]))


@pytest.mark.parametrize("seed", range(6))
def test_a_restart_in_a_stall_gives_the_same_frames(play, seed):
    """The frames of `a` come late, in a burst, so that a restarted node finds them there at once."""
    a = [(max(at, 109.0) if at > 104 else at, port, frame) for at, port, frame in amplifier("a", "a", 250.0, 100.0, 14)]
    arrivals, random = in_order(a, amplifier("b", "b", 256.0, 100.0, 14)), Random(seed)
    saved, killed = sorted(random.sample([row for row, own in enumerate(arrivals) if 105 < own[0] < 109.5], 2))
    first = stage_of("merge", is_live=True)
    before, state = play(first, arrivals[:saved]), snapshot.save(first)
    sent = play(first, arrivals[saved:killed])
    second = stage_of("merge", is_live=True, memory=first.memory)
    snapshot.restore(second, state)
    backlog = sorted((own for own in arrivals[saved:] if own[0] < 110), key=lambda own: own[1])
    again = play(second, [(110.0, *own[1:]) for own in backlog] + [own for own in arrivals if own[0] >= 110])
    # Its receiver drops as many frames as it has had already.
    parts = [frame for frame in (*before, *sent, *again[len(sent) :]) if isinstance(frame, Chunk)]
    rows = np.concatenate([part.start + np.arange(len(part.data)) for part in parts])
    assert (rows.tolist(), len(rows) > 3400) == (list(range(len(rows))), True)
    np.testing.assert_allclose(joined(parts)[50:, 1], wave(100 + rows[50:] / 250)[:, 0], atol=0.7)


def test_clocks_that_are_far_apart_are_told_of_and_take_no_memory(play):
    unix = [(at - 1e9, *rest) for at, *rest in amplifier("b", "b", 256.0, 1e9 + 100, 100)]
    stage = stage_of("merge", is_live=True)
    frames = play(stage, in_order(amplifier("a", "a", 250.0, 100.0, 100), unix))
    assert np.isnan(joined(frames)[:, 1]).all()
    assert (len(snapshot.save(stage)) < 100_000, list(stage.node.findings)) == (True, ["input b"])


def test_recordings_are_aligned_from_their_beginnings_however_they_interleave():
    def stream(rate, seconds):
        for segment, length in enumerate(seconds):
            yield Description(rate, (f"at {rate:g}",), None, segment)
            yield from chunks(wave(segment + np.arange(round(length * rate)) / rate), [100])
        yield End()

    results = []
    for order in ("ab", "ba"):
        stage, streams = stage_of("merge"), {"a": stream(250.0, [4, 3]), "b": stream(1000.0, [2, 5])}
        results.append([out for port in order for frame in streams[port] for _, out in stage.feed(frame, port)])
    np.testing.assert_array_equal(*map(joined, results))
    signal = joined(results[0])
    assert (len(signal), np.isnan(signal[:, 1]).nonzero()[0].tolist()) == (1750, list(range(500, 1000)))
    for rows in (slice(10, 490), slice(1010, None)):
        np.testing.assert_allclose(signal[rows, 1], signal[rows, 0], atol=0.2)


def blinks(n_times, random, rate=250):
    impulses = random.random(n_times) < 0.3 / rate
    return np.convolve(impulses, 300 * np.hanning(round(0.3 * rate)), "same")[:, None]


def cleaned(signal, noise, channels=("VEOG",)):
    stage = stage_of("regression")
    streams = {"noise": (channels, noise), "signal": (("Fz", "Cz"), signal)}
    frames = []
    for port, (names, samples) in streams.items():
        for frame in (Description(250.0, names), *(chunks(samples, [100]) if names else ()), End()):
            frames += [out for _, out in stage.feed(frame, port)]
    return joined(frames), stage.node


@pytest.fixture
def head():
    random = np.random.default_rng(0)
    return 5 * random.normal(size=(45_000, 2)), blinks(45_000, random), 2 * random.normal(size=(45_000, 1))


def left_over(signal, brain, rows):
    """The size of what is not brain, beyond a slow offset."""
    error = (signal - brain)[rows].reshape(-1, 1250, 2)
    return np.nanstd(error, axis=1).mean()


def test_regression_follows_a_change_and_is_not_moved_by_drift_or_a_transient(head):
    brain, eyes, hiss = head
    shares = np.where(np.arange(len(eyes))[:, None] < 15_000, [0.6, 0.3], [0.2, -0.4])
    drift = np.linspace(0, 1, len(eyes))[:, None]
    brain = brain + 400 * drift
    signal, noise = brain + eyes * shares, eyes + hiss - 9000 - 30 * drift
    signal[:100] += 50_000 * np.hanning(100)[:, None]
    noise[:100] += 9_000 * np.hanning(100)[:, None]
    result, _ = cleaned(signal, noise)
    for rows in (slice(7500, 15_000), slice(30_000, None)):
        assert left_over(result, brain, rows) < 0.1 * left_over(signal, brain, rows)


def test_regression_does_next_to_nothing_with_noise_that_explains_nothing(head):
    brain, eyes, hiss = head
    assert left_over(cleaned(brain, eyes + hiss)[0], brain, slice(2500, None)) < 0.05 * brain.std()


def test_regression_copes_with_noise_that_is_lost_flat_twice_there_or_absent(head):
    brain, eyes, _ = head
    signal, noise = brain + eyes * 0.5, np.hstack((eyes, eyes, 0 * eyes + 7, np.nan * eyes))
    noise[20_000:25_000] = np.nan
    result, _ = cleaned(signal, noise, ("VEOG", "twin", "flat", "lost"))
    np.testing.assert_allclose(result[20_000:25_000], signal[20_000:25_000], atol=0.1)
    assert left_over(result, brain, slice(25_000, None)) < 0.5
    result, node = cleaned(signal, noise[:, :0], ())
    np.testing.assert_array_equal(result, signal)
    assert "has no channels" in node.findings["regression"].problem


def blinking(recording, seed):
    """The person blinks about once a second, and their EOG is a channel of its own."""
    eyes, shape = np.zeros((len(recording.signal), 1)), 400 * np.hanning(80)[:, None]
    random = np.random.default_rng(seed)
    for row in random.integers(len(eyes) - 80, size=len(eyes) // 300):
        eyes[row : row + 80] += shape
    aux = Aux(np.hstack((eyes + random.normal(size=eyes.shape), 0 * eyes)), ("VEOG", "AccX"), "uV")
    return replace(recording, signal=recording.signal + eyes * np.linspace(1, 0.2, 8), aux=aux)


def test_the_recipe_takes_blinks_out_before_the_speller(tmp_path):
    graph = recipe_graph(tmp_path, "Take blinks out")
    model = p300flow.train(blinking(p300flow.simulate("QUICK", repetitions=6), 0), graph=graph)
    test = blinking(p300flow.simulate("YES", sitting=1), 1)
    with_eog = p300flow.spell(test, model, inline=True)
    without = p300flow.spell(replace(test, aux=replace(test.aux, signal=0 * test.aux.signal)), model, inline=True)
    assert text_of(with_eog) == "YES"
    assert sum(own.flashes for own in with_eog) < sum(own.flashes for own in without)


def test_the_noise_may_be_electrodes_of_the_signal(tmp_path):
    graph = recipe_graph(tmp_path, "Take blinks out")
    graph.write_text(graph.read_text().replace("eeg.aux", "eeg.signal").replace("VEOG", "Fz"))
    model = p300flow.train(calibration := p300flow.simulate("QUICK", repetitions=6), graph=graph)
    assert (model.montage.channels, model.estimate.response_found) == (calibration.channels, True)


@pytest.mark.slow
def test_a_live_calibration_takes_blinks_out_of_the_first_letters_too(start, send, tmp_path):
    session = blinking(p300flow.simulate("QUICK5YES", repetitions=8), 0)
    session = session.with_targets([trial.target for trial in session.trials()[:6]] + [None] * 3)
    wide = replace(
        session,
        signal=np.hstack((session.signal, session.aux.signal[:, :1])),
        aux=None,
        channels=(*session.channels, "VEOG"),
    )
    run = start(
        "run", recipe_graph(tmp_path, "Take blinks out"), "--json", "--save-model", "m.model", "--record", "run.xdf"
    )
    markers = list(timed_markers([session], find_dialect("json"), 6))
    send(then_rest(wide), markers, markers="p300flowMarkers", marker_format="string", signal_type="EEG")
    run.wait_for_lines(9)
    assert (run.stop().text[6:], "is missing" in run.err) == ("YES", False), run.err
    again = p300flow.spell(tmp_path / "run.xdf", tmp_path / "m.model", inline=True)[6:]
    assert [own["flashes"] for own in run.decisions[6:]] == pytest.approx([own.flashes for own in again], abs=12)


@pytest.mark.parametrize("goes_back", [True, False])
@pytest.mark.parametrize("n_of_b", [98, 100, 102])
def test_signals_that_are_described_again_stay_paired(play, goes_back, n_of_b):
    def again(port, n_before):
        description, *rest = [frame for _, _, frame in amplifier(port, port, 250.0, 100.0, 20)]
        resent = [frame for frame in rest[20:n_before] if goes_back and isinstance(frame, Chunk)]
        between = [description, *resent] if goes_back or port == "b" else []
        return [(100.0, port, frame) for frame in (description, *rest[:n_before], *between, *rest[n_before:])]

    stage = stage_of("merge", is_live=True)
    frames = play(stage, [*again("b", n_of_b), *again("a", 100)])
    last = max(index for index, frame in enumerate(frames) if isinstance(frame, Description))
    signal = joined(frames[last:])
    np.testing.assert_allclose(signal[:, 1], signal[:, 0], atol=1e-6)
    assert (len(signal) > 4000, stage.node.findings) == (True, {})


def test_a_recording_that_comes_all_at_once_is_merged_with_a_live_signal(play, caplog):
    recorded = [
        (99.0, "b", frame) for frame in (Description(250.0, ("b",)), *chunks(wave(np.arange(9000) / 250), [250]))
    ]
    signal = joined(play(stage_of("merge", is_live=True), [*recorded, *amplifier("a", "a", 250.0, 100.0, 30)]))
    np.testing.assert_allclose(signal[:, 1], signal[:, 0], atol=1e-6)
    assert (len(signal), caplog.text.count("taken to have begun at the same moment")) == (7500, 1)


AMPLIFIER = """
import sys, threading, time, numpy as np, pylsl
name, rate, drift = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
info = pylsl.StreamInfo(name, "EEG", 1, rate, "double64", name)
info.set_channel_labels([name])
outlet, stalled = pylsl.StreamOutlet(info), threading.Event()
threading.Thread(target=lambda: [stalled.set() if "stall" in line else stalled.clear() for line in sys.stdin]).start()
began = pylsl.local_clock()
for start in range(0, 10**6, 8):
    stamps = began + np.arange(start, start + 8) / (rate * (1 + drift))
    time.sleep(max(0, stamps[-1] - pylsl.local_clock()))
    if not stalled.is_set():
        outlet.push_chunk(50 * np.sin(2 * np.pi * 3 * stamps)[:, None], stamps.tolist())
"""


@pytest.mark.slow
def test_the_recipe_joins_two_amplifiers_over_lsl(start, tmp_path):
    graph = recipe_graph(tmp_path, "Join two amplifiers")
    names = [json.loads(graph.read_text())["nodes"][node]["signal"] for node in ("left", "right")]
    run = start("run", graph, "--record", "run.xdf")
    senders = [start("-c", AMPLIFIER, names[0], 250, 3e-4, program=[sys.executable])]
    run.wait_for_log("ready: 1 channels at 250 Hz")
    senders.append(start("-c", AMPLIFIER, names[1], 256, -3e-4, program=[sys.executable]))
    pylsl = load_pylsl()
    (info,) = pylsl.resolve_byprop("name", "both", timeout=60)
    inlet, rows = pylsl.StreamInlet(info), []
    assert (inlet.info(30).get_channel_labels(), info.nominal_srate()) == (names, 250)

    def await_two_seconds(lost):
        """Of samples in which just those channels are lost."""
        first = len(rows)

        def have_come():
            samples, stamps = inlet.pull_chunk(0.05)
            rows.extend((stamp, *sample) for stamp, sample in zip(stamps, samples, strict=True))
            return len(rows) > first + 500 and (np.isnan(np.array(rows[-500:])[:, 1:]) == lost).all()

        run.wait_for(have_come)
        stamps, *channels = np.array(rows[-450:-50]).T
        for channel in (own for own, is_lost in zip(channels, lost, strict=True) if not is_lost):
            # A millisecond's error would be 0.9 µV.
            np.testing.assert_allclose(channel, 50 * np.sin(2 * np.pi * 3 * stamps), atol=2.5)

    await_two_seconds([False, False])
    for number, sender in enumerate(senders):
        print("stall", file=sender.process.stdin, flush=True)
        await_two_seconds([number == 0, number == 1])
        kill_and_await(run, "join")
        await_two_seconds([number == 0, number == 1])
        print("go", file=sender.process.stdin, flush=True)
        await_two_seconds([False, False])
    assert run.stop().status == 0
    assert [p300flow.read(tmp_path / name)[0].rate for name in ("run.xdf", "run-right.xdf")] == [250, 256]
