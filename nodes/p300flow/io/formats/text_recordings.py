"""Recordings saved as text: tells the kinds apart by their header."""

import numpy as np

from p300flow.io.formats import guger, openvibe_csv, sample_table
from p300flow.io.formats.bcipy import bcipy_roles
from p300flow.io.formats.delimited import read_table
from p300flow.io.formats.headsets import headset_roles
from p300flow.io.formats.request import Request
from p300flow.server.errors import InputError
from p300flow.server.files import encoding_of
from p300flow.trials.recording import Recording


def recognises(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="ignore")
    return not any(ord(character) < 9 for character in text)


def read(request: Request) -> list[Recording]:
    if request.head.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"<", b"{")):
        raise InputError("it is XML or JSON, not a recording; `p300flow import` takes OpenViBE's scenarios")
    table = read_table(request.path)
    if table.drop_cut_line():
        request.warn_of_cut()
    if table.header and openvibe_csv.recognises(table.header):
        return [openvibe_csv.from_table(table, table.header, request)]
    head = request.head.decode(encoding_of(request.head), errors="ignore")
    if roles := headset_roles(table, head) or bcipy_roles(table, head, request.path):
        return sample_table.from_table(table, roles, request)
    if table.header:
        return sample_table.from_table(table, sample_table.named_roles(table, table.header, request), request)
    matrix = np.array([table.numbers(cells, line) for line, cells in table.rows()])
    if not guger.is_matrix(matrix):
        raise InputError(
            f"it has {len(matrix)} rows of {matrix.shape[1]} values, and no header that names its columns, "
            f"and is not the whole {guger.N_ROWS}-row matrix of Guger et al."
        )
    return [guger.from_matrix(matrix, request)]
