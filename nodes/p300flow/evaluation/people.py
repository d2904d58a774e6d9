"""Evaluates graphs on many people, side by side."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

from p300flow.evaluation.person import Evaluation, evaluate_person
from p300flow.io.people import PersonEntry
from p300flow.server.errors import InputError, blaming
from p300flow.server.extras import require
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import graph_from_document


def evaluate_people(
    people: Mapping[str, PersonEntry], graphs: Mapping[str, Graph], *, jobs: int = -1, scheduler: str | None = None
) -> list[Evaluation]:
    """Every graph on every person. A Dask cluster's workers must see the files under the same paths."""
    import joblib
    from tqdm import tqdm

    tasks = [
        (name, _with_absolute_paths(person), title, json.dumps(graph.to_document()))
        for name, person in people.items()
        for title, graph in graphs.items()
    ]
    if scheduler:
        results = _on_cluster(tasks, scheduler)
    else:
        parallel = joblib.Parallel(n_jobs=min(len(tasks), joblib.effective_n_jobs(jobs)) or 1, return_as="generator")
        results = parallel(joblib.delayed(_evaluate)(*task) for task in tasks)
    return list(tqdm(results, total=len(tasks), unit="evaluation", disable=len(tasks) < 2 or None, leave=False))


def _evaluate(name: str, person: PersonEntry, title: str, document: str) -> Evaluation:
    with blaming(name):
        return evaluate_person(name, title, graph_from_document(json.loads(document)), *person.load(), person.channels)


def _with_absolute_paths(person: PersonEntry) -> PersonEntry:
    calibration, test = ([str(Path(file).absolute()) for file in files] for files in (person.calibration, person.test))
    if shared := set(calibration) & set(test):
        raise InputError(f"{min(shared)} is both a calibration and a test file")
    return msgspec.structs.replace(person, calibration=calibration, test=test)


def _on_cluster(tasks: list[tuple[str, PersonEntry, str, str]], scheduler: str) -> Iterator[Evaluation]:
    require("dask", "a Dask cluster")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        for future in [client.submit(_evaluate, *task, pure=False) for task in tasks]:
            yield future.result()
