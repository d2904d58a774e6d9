"""A fitted pipeline as bytes. skops stores its attributes as JSON and arrays, and makes only what it is told to."""

import io
import json
import warnings
import zipfile
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

import skops.io
from sklearn.base import BaseEstimator
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.pipeline import Pipeline
from skops.io.exceptions import UntrustedTypesFoundException

from p300flow.decoding.scorers.pipelines.consistency import check_consistent, objects_in
from p300flow.decoding.scorers.pipelines.trusted import NOT_FOR_EEG, is_trusted
from p300flow.server.errors import InputError

MAX_BYTES = 1 << 30


def dump_pipeline(pipeline: Any) -> bytes:
    # Trees shrink to a fifth, and a model that changes in a run must fit into one frame.
    stored: bytes = skops.io.dumps(pipeline, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
    return stored


# Each fit is loaded to see that it can be, and straight afterwards to score with.
@lru_cache(maxsize=1)
def load_pipeline(stored: bytes, packages: frozenset[str]) -> Any:
    """packages: as `is_trusted` takes them."""
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks to more than {MAX_BYTES >> 20} MiB")
        trusted = _trusted_in(json.loads(archive.read("schema.json")), packages)
    try:
        with warnings.catch_warnings():
            # It would come for each estimator in each process. The model's reader says it once.
            warnings.simplefilter("ignore", InconsistentVersionWarning)
            pipeline = skops.io.loads(stored, trusted=trusted)
    except UntrustedTypesFoundException as error:
        raise _refusal(min({*skops.io.get_untrusted_types(data=stored)} - {*trusted})) from error
    if not isinstance(pipeline, Pipeline):
        raise InputError(f"it is a {type(pipeline).__name__}, and no pipeline")
    check_consistent(pipeline)
    for _, part in objects_in(pipeline):
        if isinstance(part, BaseEstimator):
            # A node has one thread, and standard output is for results.
            vars(part).update({key: own for key, own in (("n_jobs", 1), ("verbose", 0)) if vars(part).get(key)})
    return pipeline


def _trusted_in(schema: Any, packages: Collection[str]) -> list[str]:
    """The names for skops to trust. It does so wherever they stand, so each must be safe in all its places."""
    verdicts: dict[str, bool] = {}
    for loader, module, name in sorted(set(_named_in(schema))):
        if module.startswith(NOT_FOR_EEG):
            raise _refusal(f"{module}.{name}")
        key = f"{module}.{name}"
        verdicts[key] = verdicts.get(key, True) and is_trusted(loader, module, name, packages)
    return [name for name, verdict in verdicts.items() if verdict]


def _named_in(state: Any) -> Iterator[tuple[str, str, str]]:
    waiting = [state]
    while waiting:
        if isinstance(state := waiting.pop(), list):
            waiting += state
        elif isinstance(state, dict):
            waiting += state.values()
            # A reference to an object further up makes nothing.
            if isinstance(loader := state.get("__loader__"), str) and loader != "CachedNode":
                # A tree reads that many class counts as it is made, which is before it can be checked.
                if loader == "TreeNode" and state["__reduce__"]["args"]["content"][2]["content"] != "1":
                    raise InputError("it is damaged: a tree has several outputs")
                yield loader, state["__module__"], state["__class__"]


def _refusal(name: str) -> InputError:
    return InputError(f"{name!r} is not a scikit-learn estimator of a known library, nor a part of one that is trusted")
