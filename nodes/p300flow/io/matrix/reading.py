"""Reads a spatial filter from a table, from OpenViBE's .cfg, or from MNE's ICA."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np

from p300flow.io.formats.delimited import is_number, read_table
from p300flow.io.matrix.spatial_filter import SpatialFilter
from p300flow.io.openvibe.config_files import read_overrides, spatial_filter
from p300flow.server.errors import InputError, blaming
from p300flow.server.extras import require
from p300flow.server.files import read_bytes, read_text

FIF, GZIP = b"\0\0\0d", b"\x1f\x8b"
MOST_BYTES = 256 << 20


def read_spatial_filter(path: Path, *, components: bool) -> SpatialFilter:
    """components: of an ICA, its sources in place of the signal without the excluded ones."""
    head = read_bytes(path, 4)
    with blaming(path):
        if head.startswith((FIF, GZIP)):
            return _from_ica(path, head, components=components)
        if components:
            raise InputError("it is no ICA of MNE's, so `components` means nothing")
        if not read_text(path, MOST_BYTES).lstrip().startswith("<"):
            return _from_table(path)
        settings = read_overrides(path)
        return SpatialFilter(spatial_filter(settings, path.parent / settings[3] if any(settings[3:4]) else None))


def _from_table(path: Path) -> SpatialFilter:
    """A row for each output, perhaps with its name, under a row that names the inputs."""
    table = read_table(path, "a table of weights, OpenViBE's spatial filter or MNE's ICA")
    rows, header = list(table.rows()), table.header
    if header is None and not rows[0][1][0].strip():
        # pandas numbers the columns that have no names.
        header, rows = [cell.strip() for cell in rows[0][1]], rows[1:]
    if header and 2 * sum(map(is_number, header)) >= len(header) and header[0]:
        raise InputError(f"the row {' '.join(header)} is neither all names nor all plain numbers")
    columns = range(len(rows[0][1]))
    texts = (column for column in columns if not any(is_number(cells[column]) for _, cells in rows))
    of_names = 0 if header and not header[0] else next(texts, None)
    numeric = [column for column in columns if column != of_names]
    weights = np.array([table.numbers([cells[column] for column in numeric], line) for line, cells in rows])
    for (line, _), own in zip(rows, weights, strict=True):
        if not np.isfinite(own).all():
            raise InputError(f"line {line} lacks a weight; write 0 where a channel has none")
    inputs = [header[column] for column in numeric] if header else []
    outputs = [] if of_names is None else [cells[of_names].strip() for _, cells in rows]
    return SpatialFilter(weights, _unless_counted(inputs), _unless_counted(outputs))


def _unless_counted(names: list[str]) -> tuple[str, ...]:
    is_counted = any(names == list(map(str, range(first, first + len(names)))) for first in (0, 1))
    return () if is_counted or not any(names) else tuple(names)


def _from_ica(path: Path, head: bytes, *, components: bool) -> SpatialFilter:
    """By what MNE makes of no signal, and of a microvolt on each channel in turn."""
    require("formats", "reading an ICA")
    import mne

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        # MNE goes by the name.
        alias = shutil.copyfile(path, Path(folder, "stored-ica.fif" + ".gz" * head.startswith(GZIP)))
        try:
            ica = mne.preprocessing.read_ica(alias)
            n_inputs = len(ica.ch_names)
            probe = mne.io.RawArray(1e-6 * np.eye(n_inputs, n_inputs + 1, 1), ica.info)
            made = ica.get_sources(probe) if components else ica.apply(probe)
        except Exception as error:  # MNE's readers raise every kind.
            raise InputError(f"it is no ICA of MNE's, or is damaged ({type(error).__name__}: {error})") from error
    results = made.get_data() * (1.0 if components else 1e6)
    offsets, weights = results[:, 0], results[:, 1:] - results[:, :1]
    names = tuple(ica.ch_names), tuple(made.ch_names)
    return SpatialFilter(weights, *names, offsets, is_in_place=not components, is_unitless=components)
