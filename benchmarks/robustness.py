"""The default decoder when the day differs from the calibration's: timing, noise, gain, electrodes and rate.

The EEG is real, and the changes are made to its test letters. Each person spells those in order, in one run.
Single letters come one straight after another, and the six people's files as they were recorded.
"""

import logging
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel
from joblib import delayed as deferred

import p300flow
from changes import COLOURS, amplified, delayed, resampled, with_noise, without
from cohorts import AKIMPECH, akimpech, panel_days
from front_end import decided
from p300flow.api import spell_frames
from p300flow.cli.tables import as_table
from p300flow.decoding.training.scores import flash_auc, scored_trials
from p300flow.io.loading import load_recordings
from p300flow.trials.labelling import with_text
from people import DATA, PEOPLE

DELAYS_MS = (20, -20, 60, -60, 100, -100)
SIZES = (1, 3, 10, 30, 100)
SURE = 0.97
FIELD_FILES = (
    "latency-differs/early0.csv",
    "latency-differs/early55.csv",
    "latency-differs/early102.csv",
    "electrode-missing/no-Fz.csv",
    "other-rate/test256.csv",
)


class Outcome(NamedTuple):
    typed: bool
    right: bool
    flashes: int
    probability: float
    delay: float | None


def trials_of(recordings):
    return [trial for recording in recordings for trial in recording.trials()]


def outcomes_of(recordings, model):
    return [
        Outcome(
            own.index is not None,
            own.index is not None and own.index == trial.target,
            own.flashes,
            own.probability or 0.0,
            getattr(own, "delay", None),
        )
        for own, trial in zip(decided(recordings, model), trials_of(recordings), strict=True)
    ]


def auc_of(recordings, model):
    """Of every flash, with those that come after a decision."""
    return flash_auc(scored_trials(spell_frames(recordings, model, inline=True, scores=True), trials_of(recordings)))


def spell(recordings, model):
    return outcomes_of(recordings, model), auc_of(recordings, model)


def split(name):
    if name in AKIMPECH:
        return akimpech(name)
    person = PEOPLE[name]
    return person.calibration, with_text(load_recordings(person.test), person.text)


def changes_to_try(channels, random):
    """By the table and the row that each belongs to. Those of one row are pooled."""
    yield "timing", "unchanged", lambda recording: recording
    for ms in DELAYS_MS:
        yield "timing", f"{ms:+} ms", partial(delayed, seconds=ms / 1000)
    yield "other", "+400 ms, which is not followed", partial(delayed, seconds=0.4)
    for colour in COLOURS:
        for times in SIZES:
            yield "alone", (colour, times), partial(with_noise, colour=colour, times=times, random=random, alone=True)
        for times in (0.5, *SIZES):
            yield "added", (colour, times), partial(with_noise, colour=colour, times=times, random=random)
    for times in (3, 30):
        bursts = partial(with_noise, colour="pink", times=times, random=random, bursts=(3, 5))
        yield "other", f"3 s bursts every 8 s, {times} times", bursts
    for gain in (0.1, 0.5, 2, 10):
        yield "other", f"gain {gain:g}", partial(amplified, gain=gain)
    for title, count in (("one electrode", 1), ("just under half", (len(channels) - 1) // 2)):
        yield "other", f"{title} absent", partial(without, names=random.choice(channels, count, replace=False))
    for rate in (100, 500):
        yield "other", f"at {rate} Hz", partial(resampled, rate=rate)


def measure(name):
    logging.disable()
    calibration, test = split(name)
    model, random = p300flow.train(calibration), np.random.default_rng(list(name.encode()))
    results = {
        (table, row): outcomes_of([change(recording) for recording in test], model)
        for table, row, change in changes_to_try(model.montage.channels, random)
    }
    if name in AKIMPECH:
        drift = np.linspace(0, 0.12, len(test))
        results["timing", "drifting to +120 ms"] = outcomes_of(list(map(delayed, test, drift)), model)
        # Two good letters, and then the cap is off for one.
        turns = [with_noise(own, random.choice(COLOURS), 1, random, alone=True) for own in test[2::3]]
        mixed = [turns[number // 3] if number % 3 == 2 else own for number, own in enumerate(test)]
        outcomes = outcomes_of(mixed, model)
        results["other", "noise alone, after two good letters"] = outcomes[2::3]
        results["other", "the good letter after that"] = outcomes[3::3]
    return results, auc_of(test, model)


COLUMNS = ("letters", "right", "wrong", "none", "flashes", f"right of those at {SURE}")


def cells(outcomes):
    typed, right, flashes, probability = np.array([own[:4] for own in outcomes], dtype=float).T
    shares = (f"{share:.1%}" for share in (right.mean(), (typed - right).mean(), 1 - typed.mean()))
    sure = probability >= SURE
    return len(outcomes), *shares, f"{flashes.mean():.1f}", f"{right[sure].sum():.0f} of {sure.sum()}"


def show(title, people):
    outcomes = defaultdict(list)
    for results, _ in people:
        for (table, row), own in results.items():
            pooled = [row[0], f"{row[1]:g} times", "all"] if isinstance(row, tuple) else [row]
            # Half the EEG's size is shown, but is outside the range that the totals are for.
            for key in pooled[1:2] if isinstance(row, tuple) and row[1] < 1 else pooled:
                outcomes[table, key] += own
    usual = np.mean([own.flashes for own in outcomes["timing", "unchanged"]])
    print(f"\n{title}: unchanged, the mean AUC is {np.mean([auc for _, auc in people]):.4f}")
    rows = [
        (
            row,
            *cells(own),
            f"{np.mean([one.flashes for one in own]) / usual:.2f}",
            f"{1000 * np.median([one.delay for one in own if one.delay is not None]):+.0f} ms",
        )
        for (table, row), own in outcomes.items()
        if table == "timing"
    ]
    print(as_table(("timing", *COLUMNS, "times the flashes", "delay found"), rows))
    for wanted, heading in (("alone", "noise alone"), ("added", "EEG plus noise"), ("other", "other changes")):
        rows = [(row, *cells(own)) for (table, row), own in outcomes.items() if table == wanted]
        rows.sort(key=lambda row: (row[0] == "all", float(row[0].split()[0]) if row[0][0].isdigit() else 0))
        print(as_table((heading, *COLUMNS), rows))


def show_days():
    days = panel_days()
    first_day = p300flow.train(days[0])
    rows = []
    for day, blocks in enumerate(days):
        halves = blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]
        ways = {"the other half of that day": outcomes_of(halves[0], p300flow.train(halves[1]))}
        ways["the other half of that day"] += outcomes_of(halves[1], p300flow.train(halves[0]))
        if day:
            ways["day 1"] = outcomes_of(blocks, first_day)
        is_idle = [block.trials()[0].target is None for block in blocks]
        for way, outcomes in ways.items():
            idle = [own.typed for own, idles in zip(outcomes, is_idle, strict=True) if idles]
            attended = [own for own, idles in zip(outcomes, is_idle, strict=True) if not idles]
            rows.append((day + 1, way, *cells(attended), f"{sum(idle)} of {len(idle)}"))
    print("\npanel-A")
    print(as_table(("day", "calibrated on", *COLUMNS, "idle blocks that type"), rows))


def show_field_files():
    folder, layout = DATA / "field", "ABCDEF GHIJKL MNOPQR STUVWX YZ1234 56789_"
    models = (p300flow.Model.load(folder / "person.model"), p300flow.train(folder / "cal.csv", layout=layout))
    rows = []
    for file in FIELD_FILES:
        spelled = (
            p300flow.spell(folder / file, model, layout=layout, settings={"vote.confidence": stop}, inline=True)
            for model in models
            for stop in (None, SURE)
        )
        rows.append((file, *("".join(own.symbol or "-" for own in decisions) for decisions in spelled)))
    print()
    print(as_table(("", "stored model", "stopping early", "new model", "stopping early"), rows))


if __name__ == "__main__":
    logging.disable()
    for group, names in (("The 13 Akimpech people", AKIMPECH), ("The six other people", PEOPLE)):
        show(group, Parallel(-1)(deferred(measure)(name) for name in names))
    show_days()
    show_field_files()
