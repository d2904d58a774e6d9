"""The default decoder on six people's test letters: scores, stopping, honesty, idling, language and adaptation."""

import logging

import numpy as np
from msgspec.structs import replace

import p300flow
from front_end import PAUSE_SECONDS, decided
from p300flow.api import spell_frames
from p300flow.cli.tables import as_table
from p300flow.decoding.training.scores import flash_auc, letter_accuracy, scored_trials
from p300flow.decoding.voter import Voter
from p300flow.io.loading import load_recordings
from p300flow.server.frames import Description
from p300flow.trials.frames import Decision, Score, TrialEnd, TrialStart
from p300flow.trials.labelling import with_text
from people import IDLE_RUNS, PEOPLE, idle_panel, single_item_auc

STOPPING = ("iib", "bci2000", "s4", "s8")
FLASHES_IN_A_REPETITION = 12


class Test:
    """One person's test letters, scored once by one model."""

    def __init__(self, name, model, settings=None):
        self.model = model
        recordings = with_text(load_recordings(PEOPLE[name].test), PEOPLE[name].text)
        self.trials = [trial for recording in recordings for trial in recording.trials()]
        self.opens_a_file = [number == 0 for recording in recordings for number in range(len(recording.trials()))]
        frames = list(spell_frames(recordings, model, settings=settings, inline=True, scores=True))
        self.decisions = [frame for frame in frames if isinstance(frame, Decision)]
        self.scored = scored_trials(frames, self.trials)
        scores = iter(frame for frame in frames if isinstance(frame, Score))
        self.scores = [[next(scores) for _ in trial.flashes] for trial in self.trials]

    def outcomes(self):
        """(right, flashes, probability) for each letter, as `spell` decides it."""
        pairs = zip(self.decisions, self.trials, strict=True)
        return [(own.index == trial.target, own.flashes, own.probability) for own, trial in pairs]

    def replayed(self, step, least, **parameters):
        """The same with each letter begun again every `step` repetitions, while `least` of them are left.

        Within a file, each begins straight after the last decision.
        """
        voter, outcomes, now = Voter(**parameters), [], 0.0
        voter.fitted = self.model.fitted["vote"]
        voter.open()
        for trial, scores, opens_a_file in zip(self.trials, self.scores, self.opens_a_file, strict=True):
            for first in range(0, len(scores) - FLASHES_IN_A_REPETITION * least + 1, FLASHES_IN_A_REPETITION * step):
                moved = [replace(score, onset=now + score.onset - scores[first].onset) for score in scores[first:]]
                opening = [Description(1, ())] * (opens_a_file and first == 0)
                frames = [*opening, TrialStart(now, trial.layout), *moved, TrialEnd(moved[-1].onset)]
                (own,) = (out for frame in frames for out in voter.process(frame, "in") if isinstance(out, Decision))
                outcomes.append((own.index == trial.target, own.flashes, own.probability))
                now = own.onset + PAUSE_SECONDS
        return outcomes


def summary(outcomes):
    right, flashes, _ = zip(*outcomes, strict=True)
    return f"{sum(right)} of {len(right)} right ({np.mean(right):.1%}), {np.mean(flashes):.1f} flashes a letter"


def show_scores(tests):
    rows = {
        "AUC": [flash_auc(test.scored) for test in tests.values()],
        "best peer's AUC": [person.best_peer_auc for person in PEOPLE.values()],
    }
    for count in (1, 2):
        rows[f"right from {count}, summed"] = [letter_accuracy(test.scored)[count - 1] for test in tests.values()]
        rows[f"right from {count}, Bayesian"] = [
            np.mean([own[0] for own in test.replayed(count, count, repetitions=count)]) for test in tests.values()
        ]
    print(
        as_table(
            ("", *tests, "mean"), [(title, *(f"{v:.3f}" for v in (*own, np.mean(own)))) for title, own in rows.items()]
        )
    )
    print(
        "train warns of a poor calibration for:", *(name for name in tests if "poor" in str(tests[name].model.estimate))
    )


def show_stopping(tests):
    print(
        f"\nStopping, on {', '.join(STOPPING)}:", summary([own for name in STOPPING for own in tests[name].outcomes()])
    )
    for confidence in (0.95, 0.97, 0.99):
        first, again = (
            summary([own for name in STOPPING for own in tests[name].replayed(step, 8, confidence=confidence)])
            for step in (15, 1)
        )
        print(f"  at {confidence}: {first}; begun again at each of the first 8 repetitions, {again}")
    for name, test in tests.items():
        print(f"  {name}: {summary(test.outcomes())}, {sum(own.index is None for own in test.decisions)} none")


def show_confidence(tests):
    outcomes = [
        own
        for test in tests.values()
        for count in (1, 2, 3, 5)
        for own in test.replayed(count, count, repetitions=count)
    ]
    right, stated = np.array([(own[0], own[2]) for own in outcomes if own[2] is not None]).T
    edges = (0, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99, 1)
    bins = np.digitize(stated, edges[1:-1])
    rows = [
        (
            f"{edges[own]} to {edges[own + 1]}",
            (bins == own).sum(),
            f"{stated[bins == own].mean():.1%}",
            f"{right[bins == own].mean():.1%}",
        )
        for own in np.unique(bins)
    ]
    print("\nConfidence, over every block of 1, 2, 3 and 5 repetitions of all six people")
    print(as_table(("stated", "decisions", "mean stated", "right"), rows))


def show_idling():
    print("\nidle-panel, calibrated on the person's other run")
    pairs = [(p300flow.train(idle_panel(runs[own])), idle_panel(runs[1 - own])) for runs in IDLE_RUNS for own in (0, 1)]
    for title, settings in (("default", {}), ("with drift left in", {"scale.drift": None})):
        aucs = [single_item_auc(*pair, settings) for runs in IDLE_RUNS for pair in (runs, runs[::-1])]
        print(f"  {title}: AUC {np.mean(aucs):.3f}, from {min(aucs):.3f} to {max(aucs):.3f}")
    for abstain in ("idle", "strict"):
        idle, attended = [], []
        for model, blocks in pairs:
            decisions = decided(blocks, model, settings={"vote.abstain": abstain})
            for block, decision in zip(blocks, decisions, strict=True):
                target = block.trials()[0].target
                (idle if target is None else attended).append(decision.index == target)
        print(f"  {abstain}: {sum(idle)} of {len(idle)} idle blocks give none", end="; ")
        print(f"{sum(attended)} of {len(attended)} attended blocks are right")


def show_language(tests):
    print("\nbigp3's words, whose trials the recording itself cut short")
    for confidence in (0.97, 0.9):
        for language in (None, "english"):
            test = Test("bigp3", tests["bigp3"].model, {"vote.language": language, "vote.confidence": confidence})
            print(f"  stopping at {confidence}, language {language}: {summary(test.outcomes())}")


def show_adaptation():
    rows = []
    for name, person in PEOPLE.items():
        first = load_recordings(person.calibration)[0]
        model = p300flow.train(
            first.with_targets([own.target if n < 2 else None for n, own in enumerate(first.trials())])
        )
        tests = [Test(name, model, {"score.adapt": adapt}) for adapt in (False, True)]
        rows.append([*(flash_auc(test.scored) for test in tests), *(letter_accuracy(test.scored)[0] for test in tests)])
    print("\nAfter two calibration letters")
    cells = [
        (name, *(f"{value:.3f}" for value in row))
        for name, row in zip((*PEOPLE, "mean"), (*rows, np.mean(rows, axis=0)), strict=True)
    ]
    print(as_table(("", "AUC", "adapting", "right from 1", "adapting"), cells))


if __name__ == "__main__":
    logging.disable()
    everyone = {name: Test(name, p300flow.train(person.calibration)) for name, person in PEOPLE.items()}
    show_scores(everyone)
    show_stopping(everyone)
    show_confidence(everyone)
    show_idling()
    show_language(everyone)
    show_adaptation()
