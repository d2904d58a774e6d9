"""All that a stored pipeline may hold, beside the numbers, arrays, containers and ufuncs that skops itself trusts."""

from collections.abc import Collection

from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import Kernel
from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit, RepeatedKFold, RepeatedStratifiedKFold

from p300flow.decoding.model.imports import is_known, is_within
from p300flow.server.errors import InputError
from p300flow.server.graph.registry import import_class

# What a step or one of its parameters may be.
BASES = (BaseEstimator, Kernel, BaseCrossValidator, BaseShuffleSplit, RepeatedKFold, RepeatedStratifiedKFold)
# Its estimators can be told to read files.
NOT_FOR_EEG = ("sklearn.feature_extraction",)

# Objects that are made empty and given their attributes. `consistency` checks those that hold indices.
PARTS = {
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.metrics._scorer._CurveScorer",
    "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.metrics._scorer._Scorer",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.neural_network._stochastic_optimizers.SGDOptimizer",
    "sklearn.utils._metadata_requests.MetadataRequest",
    "sklearn.utils._metadata_requests.MethodMetadataRequest",
}
PART_MODULES = ("sklearn._loss.link", "sklearn._loss.loss")
# Functions that only compute.
FUNCTIONS = {
    "sklearn.feature_selection._mutual_info.mutual_info_classif",
    "sklearn.feature_selection._univariate_selection.chi2",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "sklearn.feature_selection._univariate_selection.f_regression",
    "numpy.mean",
    "numpy.median",
    "pyriemann.geometry.kernel.kernel",
    "pyriemann.utils.kernel.kernel",
}
FUNCTION_MODULES = ("sklearn.metrics._classification", "sklearn.metrics._ranking")
# By the loader that skops has for each.
SPECIAL = {
    "TreeNode": {"sklearn.tree._tree.Tree"},
    "DictNode": {"sklearn.utils._bunch.Bunch"},
    "PartialNode": {"functools.partial"},
    "DTypeNode": {"numpy.dtype"},
}


def is_trusted(loader: str, module: str, name: str, packages: Collection[str]) -> bool:
    """Whether skops may make that, in that way: a class that is safe to fill in need not be safe to call.

    packages: those of the steps that are from no known library. The user has named them.
    """
    if loader == "FunctionNode":
        return is_trusted_function(module, name)
    if loader not in ("ObjectNode", "TypeNode"):
        return f"{module}.{name}" in SPECIAL.get(loader, ())
    if loader == "ObjectNode" and (f"{module}.{name}" in PARTS or module in PART_MODULES):
        return _is_written_there(module, name, object)
    if is_known(module):
        return not is_within(module, NOT_FOR_EEG) and _is_written_there(module, name, BASES)
    return loader == "ObjectNode" and is_within(module, packages) and _is_written_there(module, name, object)


def is_trusted_function(module: str, name: str) -> bool:
    is_metric = module in FUNCTION_MODULES and name.endswith(("_score", "_loss", "_corrcoef"))
    return is_metric or f"{module}.{name}" in FUNCTIONS


def _is_written_there(module: str, name: str, base: type | tuple[type, ...]) -> bool:
    """A module also holds whatever it has imported."""
    try:
        return bool(import_class(f"{module}:{name}", base, "trusted").__module__ == module)
    except InputError:
        return False
