"""Puts a report's sections together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np

from p300flow.decoding.features.projector import Projector
from p300flow.decoding.model.estimate import Estimate
from p300flow.decoding.trainable import Trainable
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.evaluation.person import Evaluation
from p300flow.evaluation.report import figures
from p300flow.evaluation.sensors import SensorRanking
from p300flow.server.files import replacing
from p300flow.server.graph.graph import Graph
from p300flow.trials.recording import Recording


@dataclass
class Section:
    title: str
    caption: str
    image: str | None = None
    # The first row is the header.
    table: list[list[str]] = field(default_factory=list)


@dataclass
class Chapter:
    """One person."""

    name: str
    estimate: Estimate
    sections: list[Section]


def write_report(path: Path, title: str, chapters: list[Chapter], overview: Sequence[Section] = ()) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(files("p300flow.evaluation.report").joinpath("page.html").read_text("utf-8"))
    with replacing(path) as scratch:
        scratch.write_text(
            template.render(title=title, chapters=chapters, overview=overview), "utf-8", errors="replace"
        )


def calibration_sections(
    graph: Graph, recordings: Sequence[Recording], channels: Sequence[str] | None
) -> list[Section]:
    fitting, labelled, electrodes, _ = cut_epochs(graph, recordings, channels)
    learners = [name for name, node in fitting.graph.of_type(Trainable).items() if node.needs_model]
    if not learners:
        return []
    sensors = fitting.examples_at(learners[0], labelled)
    caption = "Averages, with their standard error, at the channels that best tell targets from other flashes."
    caption += " Each has a scale of its own."
    sections = [Section("Responses", caption, figures.responses(sensors, electrodes.montage.unit))]
    for name, projector in list(fitting.graph.of_type(Projector).items())[:1]:
        examples = fitting.examples_at(name, labelled)
        if "patterns" in (fitted := projector.fit(examples)):
            patterns = fitted["patterns"]
            if examples.channels == sensors.channels:
                # Back from standardised channels to what the scalp shows.
                scale = sensors.values.std(axis=(0, 1)) / (examples.values.std(axis=(0, 1)) + 1e-300)
                # A channel that is far too large would otherwise be all that any map shows.
                scale[[name in electrodes.noisy for name in examples.channels]] = np.median(scale)
                patterns = patterns * scale[:, None]
            caption = "Each spatial component's response to a target, and where it shows on the scalp. Red is positive."
            image = figures.components(fitted["courses"], patterns, examples.rate, examples.channels)
            sections.append(Section("Components", caption, image))
    return sections


def estimate_section(estimate: Estimate) -> Section:
    speeds, shares = (dict(enumerate(values, 1)) for values in (estimate.letters_per_minute, estimate.accuracy))
    panels = [("repetitions", "right letters a minute", {"": speeds}), ("repetitions", "% right letters", {"": shares})]
    caption = f"On {estimate.letters} calibration letters, each held out of training. The band is the 95% interval."
    return Section("Speed and accuracy", caption, figures.curves(panels, dict(enumerate(estimate.intervals, 1))))


def _stimuli_section(evaluations: Sequence[Evaluation]) -> Section:
    first = evaluations[0]
    caption = (
        f"{first.stimuli} stimuli, of which {first.targets} are targets, by {first.method}. The AUC is how often a "
        "target outscores another stimulus. Balanced accuracy is the mean of the shares of each kind that are told "
        "right. By chance both are a half."
    )
    rows = [[own.graph, f"{own.auc:.3f}", f"{own.balanced_accuracy:.1%}"] for own in evaluations]
    return Section("Single stimuli", caption, table=[["Graph", "AUC", "Balanced accuracy"], *rows])


def evaluation_section(evaluations: Sequence[Evaluation]) -> Section:
    if not any(evaluation.has_letters for evaluation in evaluations):
        return _stimuli_section(evaluations)
    accuracy = {
        evaluation.graph: {row.repetitions: row.accuracy for row in evaluation.by_repetitions}
        for evaluation in evaluations
    }
    speed = {
        evaluation.graph: {row.repetitions: row.letters_per_minute for row in evaluation.by_repetitions}
        for evaluation in evaluations
    }
    learning = {
        evaluation.graph: {row.letters: row.accuracy[0] for row in evaluation.by_calibration if row.accuracy}
        for evaluation in evaluations
    }
    panels = [
        ("repetitions", "right letters a minute", speed),
        ("repetitions", "% right letters", accuracy),
        ("calibration letters", "% right from one repetition", learning),
    ]
    table = [["Graph", "Most right letters a minute", "Right letters then (95% interval)", "Most bits a minute", "AUC"]]
    for evaluation in evaluations:
        bits = max((row.bits_per_minute for row in evaluation.by_repetitions), default=0)
        best = max(evaluation.by_repetitions, key=lambda row: row.letters_per_minute, default=None)
        letters = (
            (f"{best.letters_per_minute:.1f}, at {best.repetitions} repetitions", best.written()) if best else ("", "")
        )
        table.append([evaluation.graph, *letters, f"{bits:.1f}", f"{evaluation.auc:.3f}"])
    first = evaluations[0]
    caption = (
        f"{first.test_letters} letters, by {first.method}. Speeds include {first.pause_seconds:.1f} s between letters."
    )
    return Section("Speed and accuracy", caption, figures.curves(panels), table)


def sensor_section(ranking: SensorRanking, graph_name: str, keep: int | None = None) -> Section:
    kept = ranking.ranking[: keep or ranking.suggested]
    caption = f"By backward elimination on {ranking.criterion}, with the graph {graph_name}."
    caption += f" {ranking.suggested} sensors are suggested."
    table = [["", "Sensors, best first"], [f"The best {len(kept)}", ", ".join(kept)]]
    if rest := [name for name in ranking.ranking[len(kept) :] if name not in ranking.faulty]:
        table.append(["The rest", ", ".join(rest)])
    if ranking.faulty:
        table.append(["Last, until they are checked", ", ".join(ranking.faulty)])
    return Section("Sensors", caption, figures.curves([("sensors", ranking.criterion, {"": ranking.curve})]), table)
