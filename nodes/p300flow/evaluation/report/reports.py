"""The report of each command."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from p300flow.decoding.model.model import Model
from p300flow.decoding.training.speed import estimate_of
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
from p300flow.evaluation.summary import summarise, summary_table
from p300flow.io.people import PersonEntry
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import load_graph
from p300flow.trials.recording import Recording


def report_model(
    path: Path,
    model: Model,
    recordings: Sequence[Recording],
    graph_name: str,
    ranking: SensorRanking | None = None,
    keep: int | None = None,
) -> None:
    channels = model.montage.channels
    sections = [estimate_section(model.estimate)] if model.estimate.accuracy else []
    sections += calibration_sections(model.graph, recordings, channels)
    sections.append(sensor_section(ranking, graph_name, keep) if ranking else _sensors(recordings, channels))
    names = ", ".join(dict.fromkeys(Path(recording.name).name for recording in recordings))
    write_report(
        path,
        "p300flow calibration report",
        [Chapter(f"{names}, with the graph {graph_name}", model.estimate, sections)],
    )


def report_evaluations(
    path: Path, evaluations: Sequence[Evaluation], people: Mapping[str, PersonEntry], graph: Graph
) -> None:
    """Each person's verdict, responses and components are those of the first graph."""
    chapters = []
    for name, person in people.items():
        own, (calibration, _) = [result for result in evaluations if result.person == name], person.load()
        first = own[0]
        estimate = estimate_of(first.test_letters, first.auc, first.by_repetitions)
        estimate = replace(
            estimate, warnings=first.warnings, suspects=first.suspects, only_scores=not first.has_letters
        )
        sections = [evaluation_section(own), *calibration_sections(graph, calibration, person.channels)]
        chapters.append(
            Chapter(
                f"{name}, with the graph {first.graph}", estimate, [*sections, _sensors(calibration, person.channels)]
            )
        )
    caption = "Differences are taken within each person, and come with their 95% interval."
    overview = Section("All the people", caption, table=summary_table(summarise(evaluations)))
    write_report(path, "p300flow evaluation report", chapters, [overview] * (len(people) > 1))


def _sensors(recordings: Sequence[Recording], channels: Sequence[str] | None) -> Section:
    ranking = rank_sensors(load_graph("cecotti-2011"), recordings, "ssnr-filtered", channels=channels)
    return sensor_section(ranking, "cecotti-2011")
