"""The versions of the libraries that a pipeline was fitted with."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.frames import Fitted

DISTRIBUTIONS = {"sklearn": "scikit-learn"}


def present_versions(packages: Iterable[str]) -> Array:
    """As JSON in bytes. A lab's loose module has no version, and our own models are versioned by their format."""
    names = (DISTRIBUTIONS.get(package, package) for package in {"sklearn", "skops", *packages} - {"p300flow"})
    versions = {name: version for name in sorted(names) if (version := _installed(name))}
    return np.frombuffer(json.dumps(versions).encode(), np.uint8)


def changed_versions(fitted: Fitted) -> str:
    """Such as "scikit-learn 1.6.1 (1.7.0 is installed)". Empty if all are as they were, or if that is not known."""
    then: dict[str, str] = {}
    # What is damaged is refused where it is loaded.
    with suppress(LookupError, TypeError, ValueError):
        then |= json.loads(fitted["versions"].tobytes())
    # Older models have only what scikit-learn notes in each estimator.
    with (
        suppress(LookupError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error),
        zipfile.ZipFile(io.BytesIO(fitted["pipeline"].tobytes())) as archive,
        archive.open("schema.json") as schema,
    ):
        if noted := re.search(rb'"_sklearn_version": \{[^}]*"content": "\\"([\w.+]+)', schema.read(1 << 22)):
            then["scikit-learn"] = noted[1].decode()
    return ", ".join(
        f"{name} {version} ({now or 'none'} is installed)"
        for name, version in then.items()
        if (now := _installed(name)) != version
    )


def _installed(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except (metadata.PackageNotFoundError, ValueError):
        return None
