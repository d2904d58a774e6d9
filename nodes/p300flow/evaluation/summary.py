"""Graphs compared over many people, each with the first graph on the same people."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from p300flow.evaluation.person import Evaluation


class Figure(msgspec.Struct):
    mean: float
    # The mean difference from the first graph, and half of its 95% interval. None for the first graph.
    difference: float | None = None
    margin: float | None = None

    def written(self, digits: int) -> tuple[str, str]:
        if self.difference is None:
            return f"{self.mean:.{digits}f}", ""
        margin = "" if self.margin is None else f" \N{PLUS-MINUS SIGN} {self.margin:.{digits}f}"
        return f"{self.mean:.{digits}f}", f"{self.difference:+.{digits}f}{margin}"


class Summary(msgspec.Struct):
    graph: str
    people: int
    # The number that suits the first graph best on average, used for every graph and person.
    repetitions: int | None
    letters_per_minute: Figure | None
    auc: Figure


def summarise(evaluations: Sequence[Evaluation]) -> list[Summary]:
    """Every graph must have been evaluated on the same people, in the same order."""
    graphs = {result.graph: [other for other in evaluations if other.graph == result.graph] for result in evaluations}
    most = min(len(result.by_repetitions) for result in evaluations)
    speeds = [
        np.array([[row.letters_per_minute for row in result.by_repetitions[:most]] for result in results])
        for results in graphs.values()
    ]
    best = int(speeds[0].mean(axis=0).argmax()) if most else None
    aucs = [[result.auc for result in results] for results in graphs.values()]
    return [
        Summary(
            graph,
            len(aucs[0]),
            None if best is None else best + 1,
            None if best is None else _figure([table[:, best].tolist() for table in speeds], number),
            _figure(aucs, number),
        )
        for number, graph in enumerate(graphs)
    ]


def summary_table(summaries: Sequence[Summary]) -> list[list[str]]:
    """The first row is the header."""
    first = summaries[0]
    speed = f"right letters a minute, at {first.repetitions} repetitions" if first.repetitions else "no letters"
    rows = [[f"mean of {first.people}", speed, "against the first", "AUC", "against the first"]]
    for summary in summaries:
        speeds = summary.letters_per_minute.written(1) if summary.letters_per_minute else ("", "")
        rows.append([summary.graph, *speeds, *summary.auc.written(3)])
    return rows


def _figure(by_graph: Sequence[Sequence[float]], number: int) -> Figure:
    from scipy.stats import t

    values = np.array(by_graph[number])
    if not number:
        return Figure(float(values.mean()))
    differences, count = values - by_graph[0], len(values)
    margin = float(t.ppf(0.975, count - 1) * differences.std(ddof=1) / math.sqrt(count)) if count > 1 else None
    return Figure(float(values.mean()), float(differences.mean()), margin)
