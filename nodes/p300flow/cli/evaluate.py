import logging
import math
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from p300flow.cli import options
from p300flow.cli.tables import as_table
from p300flow.decoding.training.requirements import check_trainable
from p300flow.evaluation.people import evaluate_people
from p300flow.evaluation.person import Evaluation
from p300flow.evaluation.summary import summarise, summary_table
from p300flow.io.loading import reading_options
from p300flow.io.people import PersonEntry, load_people
from p300flow.server.errors import InputError
from p300flow.server.graph.graph_file import load_graph

log = logging.getLogger(__name__)

MOST_WAVE_ROWS = 18


def evaluate(
    files: Annotated[list[str] | None, typer.Argument(metavar="FILE...", help="One person's calibration.")] = None,
    test: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A test file. With none, it cross-validates.")
    ] = None,
    graph: Annotated[list[str] | None, typer.Option("--graph", metavar="GRAPH", help="May be repeated.")] = None,
    people: Annotated[Path | None, typer.Option(metavar="JSON", help="A list of people, in place of files.")] = None,
    settings: options.Settings = None,
    text: options.Text = None,
    test_text: Annotated[str | None, typer.Option(help="The test files' targets, where they have none.")] = None,
    channels: options.Channels = None,
    layout: options.Layout = None,
    dialect: options.Dialect = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes to use; by default, one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Measure graphs' accuracy and speed on letters that they were not fitted on."""
    if bool(files) == bool(people) or (people and any((test, text, test_text, channels, layout, dialect))):
        raise InputError("give either one person's files and their options, or a list of people with --people")
    options.check_report(report, [*(files or ()), *(test or ()), *([people] if people else ())])
    given = options.parse_settings(settings)
    graphs = {name: load_graph(name, given) for name in graph or ["default"]}
    for loaded in graphs.values():
        check_trainable(loaded)
    person = PersonEntry(files or [], test or [], text, test_text, options.parse_channels(channels), layout, dialect)
    everyone = load_people(people) if people else {Path(person.calibration[0]).name: person}
    for one in everyone.values():
        one.layout, one.dialect = reading_options(next(iter(graphs.values())), given, one.layout, one.dialect)
    results = evaluate_people(everyone, graphs, jobs=jobs or -1, scheduler=scheduler)
    for name, warning in dict.fromkeys((result.person, warning) for result in results for warning in result.warnings):
        log.warning("%s: %s", name, warning)
    if report:
        from p300flow.evaluation.report.reports import report_evaluations

        report_evaluations(report, results, everyone, next(iter(graphs.values())))
    if as_json:
        print(msgspec.json.encode({"version": 1, "results": results, "summary": summarise(results)}).decode())
        return
    print("\n\n".join(map(_as_text, results)))
    if len(results) > 1:
        print(f"\n{_overview(results, list(everyone), list(graphs))}")
        header, *rows = summary_table(summarise(results))
        print(f"\n{as_table(header, rows)}")


def _of_stimuli(result: Evaluation) -> str:
    lines = [
        f"{result.person}, {result.graph}: AUC {result.auc:.3f} and balanced accuracy {result.balanced_accuracy:.1%} "
        f"on {result.stimuli} stimuli, of which {result.targets} are targets ({result.method})"
    ]
    if waves := result.waves:
        column, step = waves.channels.index(waves.clearest), math.ceil(len(waves.times) / MOST_WAVE_ROWS)
        rows = [
            (f"{1000 * time:.0f}", *(f"{value:.3g}" for value in (target, other, target - other)))
            for time, target, other in zip(waves.times, waves.target[column], waves.nontarget[column], strict=True)
        ]
        unit = f", in {waves.unit}" if waves.unit else ""
        lines.append(f"The average waves at {waves.clearest}, where they differ most clearly{unit}:")
        lines.append(as_table(("ms", "targets", "others", "difference"), rows[::step]))
    return "\n".join(lines)


def _as_text(result: Evaluation) -> str:
    if not result.has_letters:
        return _of_stimuli(result)
    speeds = [
        (row.repetitions, f"{row.letters_per_minute:.1f}", row.written(), f"{row.bits_per_minute:.1f}")
        for row in result.by_repetitions
    ]
    learning = [
        (row.letters, f"{row.auc:.3f}", *(f"{share:.0%}" for share in row.accuracy[:1] + row.accuracy[-1:]))
        for row in result.by_calibration
    ]
    return "\n".join(
        (
            f"{result.person}, {result.graph}: AUC {result.auc:.3f} on {result.test_letters} letters ({result.method})",
            as_table(("repetitions", "right letters/min", "right (95% interval)", "bits/min"), speeds),
            as_table(("calibration letters", "AUC", "right after 1", f"after {len(speeds)}"), learning),
        )
    )


def _overview(results: list[Evaluation], people: list[str], graphs: list[str]) -> str:
    aucs = {graph: [result.auc for result in results if result.graph == graph] for graph in graphs}
    rows = [
        (graph, *(f"{auc:.3f}" for auc in (*graph_aucs, sum(graph_aucs) / len(graph_aucs))))
        for graph, graph_aucs in aucs.items()
    ]
    return as_table(("AUC", *people, "mean"), rows)
