"""Turns the steps in a graph file into estimators."""

import inspect
import pkgutil
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from p300flow.decoding.scorers.pipelines.trusted import BASES, is_trusted_function
from p300flow.server.errors import InputError
from p300flow.server.graph.registry import import_class

# Parameters that scikit-learn wants as a list of (name, estimator).
NAMED_LISTS = ("steps", "estimators", "transformer_list")
FUNCTION_HOMES = ("numpy", "sklearn.feature_selection", "sklearn.metrics")


def build_step(step: Any, bases: tuple[type, ...] = (BaseEstimator,)) -> Any:
    if not isinstance(step, dict) or not isinstance(name := step.get("class"), str):
        raise InputError(f'a step is written {{"class": "module:Class", ...}}, not {step!r}')
    _refuse_cache(step, name)
    kind = import_class(name, bases, "a scikit-learn estimator")
    declared = inspect.signature(kind).parameters
    parameters = {key: _parameter(key, value, declared.get(key)) for key, value in step.items() if key != "class"}
    try:
        built = kind(**parameters)
        if isinstance(built, BaseEstimator):
            built.set_params(**_overrides(built))
        elif getattr(built, "random_state", 0) is None and getattr(built, "shuffle", True):
            built.random_state = 0
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name}: {error}") from error
    return built


def packages_of(steps: Any) -> Iterator[str]:
    """The top package of each class in the steps, however deep it lies."""
    if isinstance(steps, dict):
        if isinstance(name := steps.get("class"), str):
            yield import_class(name, BASES, "a scikit-learn estimator").__module__.partition(".")[0]
        steps = list(steps.values())
    for item in steps if isinstance(steps, list) else ():
        yield from packages_of(item)


def _overrides(estimator: Any) -> dict[str, Any]:
    own, overrides = estimator.get_params(deep=False), dict[str, Any]()
    # So that the same calibration gives the same model.
    if own.get("random_state", 0) is None:
        overrides["random_state"] = 0
    # A search tree cannot be stored safely, and finds the same neighbours.
    for key in ("algorithm", "neighbors_algorithm"):
        if {"n_neighbors", "radius"} & own.keys() and own.get(key) in ("auto", "kd_tree", "ball_tree"):
            overrides[key] = "brute"
    return overrides


def _parameter(key: str, written: Any, declared: inspect.Parameter | None) -> Any:
    """JSON has no tuples, and no keys but text."""
    value = _value(written)
    if key in NAMED_LISTS and isinstance(value, list) and value:
        if all(isinstance(item, BaseEstimator) for item in value):
            return make_pipeline(*value).steps
        return [tuple(item) if isinstance(item, list) else item for item in value]
    if key == "class_weight" and isinstance(value, dict):
        return {int(label) if label in ("0", "1") else label: weight for label, weight in value.items()}
    if isinstance(value, list) and declared and isinstance(declared.default, tuple):
        return tuple(value)
    return value


def _value(written: Any) -> Any:
    if isinstance(written, list):
        return [_value(item) for item in written]
    if not isinstance(written, dict):
        return written
    if "class" in written:
        return build_step(written, BASES)
    if written.keys() == {"function"}:
        return _function(str(written["function"]))
    _refuse_cache(written, "a search")
    return {key: _value(item) for key, item in written.items()}


def _refuse_cache(parameters: dict[str, Any], owner: str) -> None:
    """A cache is a folder of pickles."""
    if any(key.rpartition("__")[2] == "memory" for key in parameters):
        raise InputError(f"{owner} may not have the parameter 'memory'")


def _function(target: str) -> Any:
    module, _, name = target.partition(":")
    found = getattr(pkgutil.resolve_name(module), name, None) if module in FUNCTION_HOMES else None
    if isinstance(found, np.ufunc) or is_trusted_function(getattr(found, "__module__", ""), name):
        return found
    raise InputError(
        f"the function {target!r} cannot be stored. NumPy's ufuncs can, such as numpy:log, and so can the scores of "
        "sklearn.feature_selection and sklearn.metrics"
    )
