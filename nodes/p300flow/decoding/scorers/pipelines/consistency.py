"""Checks a loaded pipeline's arrays where compiled code follows them as indices, with no check of its own."""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.ensemble._hist_gradient_boosting.gradient_boosting import BaseHistGradientBoosting
from sklearn.ensemble._hist_gradient_boosting.predictor import TreePredictor
from sklearn.neighbors._base import NeighborsBase
from sklearn.svm._base import BaseLibSVM, BaseSVC
from sklearn.tree import BaseDecisionTree
from sklearn.tree._tree import Tree

from p300flow.algorithms.arrays import Array
from p300flow.server.errors import InputError

# The ensembles whose trees are run with no check of the rows' width.
ENSEMBLES = (RandomForestClassifier, ExtraTreesClassifier, GradientBoostingClassifier, GradientBoostingRegressor)
STACK_METHODS = {"predict", "predict_proba", "decision_function", "drop"}


def check_consistent(pipeline: Any) -> None:
    for owner, part in objects_in(pipeline):
        try:
            is_sound = _is_sound(owner, part)
        except (AttributeError, LookupError, TypeError, ValueError):
            is_sound = False
        if not is_sound:
            raise InputError(f"it is damaged: its {type(part).__name__} holds values that no training gives")


def objects_in(root: Any) -> Iterator[tuple[Any, Any]]:
    """Each object that is no container or plain value, after each object that holds it."""
    waiting: list[tuple[Any, Any]] = [(None, root)]
    seen = set()
    while waiting:
        owner, part = waiting.pop()
        if (id(owner), id(part)) in seen or inspect.isroutine(part) or isinstance(part, type):
            continue
        seen.add((id(owner), id(part)))
        if isinstance(part, np.ndarray):
            waiting += [(owner, item) for item in part.flat] if part.dtype == object else []
        elif isinstance(part, list | tuple | set | dict):
            waiting += [(owner, item) for item in (part.values() if isinstance(part, dict) else part)]
        elif isinstance(part, partial):
            waiting += [(part, item) for item in (part.func, part.args, part.keywords)]
        elif isinstance(part, Tree) or hasattr(part, "__dict__"):
            yield owner, part
            waiting += [(part, item) for item in getattr(part, "__dict__", {}).values()]


def _is_sound(owner: Any, part: Any) -> bool:
    if isinstance(part, Tree):
        return isinstance(owner, BaseDecisionTree) and _is_sound_tree(part, owner.n_features_in_)
    if isinstance(part, TreePredictor):
        return isinstance(owner, BaseHistGradientBoosting) and _is_sound_predictor(part.nodes, owner)
    if not isinstance(part, BaseEstimator):
        return True
    own = vars(part)
    # An attribute with a method's name would take that method's place, and a cache is a folder of pickles.
    if any(inspect.isfunction(getattr(type(part), key, None)) for key in own) or own.get("memory") is not None:
        return False
    if isinstance(part, ENSEMBLES) and "estimators_" in own:
        return _is_sound_ensemble(part)
    if isinstance(part, BaseLibSVM) and "support_" in own:
        return _is_sound_machine(part)
    if isinstance(part, NeighborsBase) and "_fit_X" in own:
        return _are_sound_neighbours(part)
    return {*own.get("stack_method_", ())} <= STACK_METHODS


def _is_sound_tree(tree: Any, n_features: int) -> bool:
    # Its arrays are views that are `node_count` long, whatever was allocated.
    if not 0 < tree.node_count == tree.capacity or tree.n_outputs != 1:
        return False
    left = tree.children_left
    return _leads_to_leaves(left == -1, left, tree.children_right, tree.feature, n_features)


def _is_sound_predictor(nodes: Array, booster: Any) -> bool:
    has_categories = nodes["is_categorical"].any() or booster._bin_mapper.is_categorical_.any()
    # With a preprocessor, the trees would get rows of a width that nothing has checked.
    if has_categories or booster._preprocessor is not None:
        return False
    is_leaf = nodes["is_leaf"] != 0
    return _leads_to_leaves(is_leaf, nodes["left"], nodes["right"], nodes["feature_idx"], booster.n_features_in_)


def _leads_to_leaves(is_leaf: Array, left: Array, right: Array, features: Array, n_features: int) -> bool:
    """Children come after their parent, so that no path goes round in a circle."""
    splits = np.flatnonzero(~is_leaf)
    children, used = np.stack([left[splits], right[splits]]), features[splits]
    is_inside = ((splits < children) & (children < len(is_leaf))).all() and ((used >= 0) & (used < n_features)).all()
    return bool(is_leaf.ndim == 1 and len(is_leaf) and is_inside)


def _is_sound_ensemble(ensemble: Any) -> bool:
    members = ensemble.estimators_
    if isinstance(members, np.ndarray):
        # Boosting writes a column of scores for each column of trees.
        if members.shape[1:] != (1,):
            return False
        members = members[:, 0]
    return len(members) > 0 and all(
        isinstance(member, BaseDecisionTree)
        and isinstance(member.tree_, Tree)
        and member.n_features_in_ == ensemble.n_features_in_
        for member in members
    )


def _is_sound_machine(machine: Any) -> bool:
    """With two classes, libsvm has one row of coefficients and one intercept."""
    support, counts = machine.support_, machine._n_support
    if machine.kernel == "precomputed" or callable(machine.kernel):
        has_vectors = ((support >= 0) & (support < machine.shape_fit_[0])).all()
    else:
        has_vectors = machine.support_vectors_.shape == (len(support), machine.n_features_in_)
    is_counted = not isinstance(machine, BaseSVC) or ((counts >= 0).all() and counts.sum() == len(support))
    return bool(
        has_vectors
        and is_counted
        and counts.shape == (2,)
        and machine._dual_coef_.shape == (1, len(support))
        and machine._intercept_.shape == (1,)
        and machine._probA.shape == machine._probB.shape in ((0,), (1,))
        and not machine._sparse
        and "_impl" not in vars(machine)
    )


def _are_sound_neighbours(searcher: Any) -> bool:
    if searcher._fit_X.shape != (searcher.n_samples_fit_, searcher.n_features_in_):
        return False
    if not hasattr(searcher, "classes_"):
        return True
    labels = searcher._y
    return bool(labels.shape == (searcher.n_samples_fit_,) and np.isin(labels, range(len(searcher.classes_))).all())
