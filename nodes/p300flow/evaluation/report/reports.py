"""The report of each command."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from p300flow.core.recording import Recording
from p300flow.evaluation.person import Evaluation
from p300flow.evaluation.report.page import (
    Chapter,
    Section,
    calibration_sections,
    estimate_section,
    evaluation_section,
    sensor_section,
    write_report,
)
from p300flow.evaluation.sensors import SensorRanking, rank_sensors
from p300flow.graph.graph import Graph
from p300flow.graph.graph_file import load_graph
from p300flow.graph.model import Estimate, Model
from p300flow.learning.people import Person


def report_model(
    path: Path,
    model: Model,
    recordings: Sequence[Recording],
    ranking: SensorRanking | None = None,
    keep: int | None = None,
) -> None:
    channels = model.montage.channels
    sections = [*calibration_sections(model.graph, recordings, channels), estimate_section(model.estimate)]
    sections.append(sensor_section(ranking, keep) if ranking else _sensors(recordings, channels))
    names = ", ".join(dict.fromkeys(Path(recording.name).name for recording in recordings))
    write_report(path, "p300flow calibration report", [Chapter(names, model.estimate, sections)])


def report_evaluations(
    path: Path, evaluations: Sequence[Evaluation], people: Mapping[str, Person], graph: Graph
) -> None:
    """Each person's verdict, responses and components are those of the first graph."""
    chapters = []
    for name, person in people.items():
        own, (calibration, _) = [result for result in evaluations if result.person == name], person.load()
        accuracy = [row.accuracy for row in own[0].by_repetitions]
        estimate = Estimate(own[0].test_letters, own[0].auc, accuracy, own[0].warnings, own[0].suspects)
        sections = [*calibration_sections(graph, calibration, person.channels), evaluation_section(own)]
        chapters.append(Chapter(name, estimate, [*sections, _sensors(calibration, person.channels)]))
    write_report(path, "p300flow evaluation report", chapters)


def _sensors(recordings: Sequence[Recording], channels: Sequence[str] | None) -> Section:
    return sensor_section(rank_sensors(load_graph("cecotti-2011"), recordings, "ssnr-filtered", channels=channels))
