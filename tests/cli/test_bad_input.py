"""Damaged models and graphs get a message, and no command replaces a file of another kind."""

import io
import json
import os
import random
import zipfile
from contextlib import suppress

import numpy as np
import pytest

import p300flow
from helpers import assert_refused
from live import save
from p300flow import InputError
from p300flow.io.lsl import library
from p300flow.server.graph.graph_file import load_graph, shipped_graphs

N_CASES = int(os.environ.get("P300FLOW_FUZZ", "150"))
SHORT = p300flow.simulate("A", repetitions=1, sitting=1)
ODD_VALUES = [None, True, -1, 0, 2, 0.5, 1e308, 2**70, "", "x", "é" * 300, [], [[]], [0], {}, {"name": 1}, "a -> b"]


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_zip(path, content):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in content.items():
            archive.writestr(name, data)
    return path


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def with_an_odd_value(document, chance):
    """A copy of some JSON in which one value, anywhere, is replaced or gone."""
    if not isinstance(document, dict | list) or not document or chance.random() < 0.15:
        return chance.choice(ODD_VALUES)
    key, changed = (
        chance.choice(list(document) if isinstance(document, dict) else range(len(document))),
        document.copy(),
    )
    changed[key] = with_an_odd_value(document[key], chance)
    if chance.random() < 0.1:
        del changed[key]
    return changed


def with_odd_bytes(content, chance):
    at = chance.choice([chance.randrange(len(content)), chance.randrange(min(128, len(content)))])
    return content[:at] + chance.randbytes(chance.randrange(4)) + content[at + chance.randrange(4) :]


@pytest.mark.parametrize("graph", ["default", "rivet-2008"])
def test_every_array_missing_or_misshapen(trained, calibration, tmp_path, graph):
    content = members(trained("simulated", calibration, graph))
    optional = ("delay", "flat", "power", "response_z", "courses", "patterns")
    for name in content.keys() - {"model.json"}:
        array = np.load(io.BytesIO(content[name]))
        damaged = (
            [array[..., None], np.full(array.shape, np.nan), np.full(array.shape, "x"), *[array[1:]] * (array.ndim > 0)]
            if array.ndim
            else [array[None]]
        )
        variants = [content | {name: as_npy(own)} for own in damaged]
        variants += [{key: own for key, own in content.items() if key != name}] * (
            name[:-4].split("/")[1] not in optional
        )
        for variant in variants if "courses" not in name else variants[:2]:
            with pytest.raises(InputError, match="damaged"):
                p300flow.spell(SHORT, write_zip(tmp_path / "bad.model", variant), inline=True)


def test_a_header_that_claims_745_gibibytes(cli, model_file, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})
    write_zip(tmp_path / "bad.model", members(model_file) | {"score/weights.npy": header.getvalue()})
    assert_refused(cli("run", "json-lsl", "--model", "bad.model"), "score/weights.npy claims to be")


def test_a_fuzzed_model_spells_or_is_refused(model_file, tmp_path):
    content, n_refused = members(model_file), 0
    for chance in map(random.Random, range(N_CASES)):
        name, path = chance.choice(sorted(content)), tmp_path / "fuzzed.model"
        if (way := chance.randrange(3)) == 0:
            path.write_bytes(with_odd_bytes(model_file.read_bytes(), chance))
        elif way == 1:
            write_zip(path, content | {name: with_odd_bytes(content[name], chance)})
        else:
            write_zip(
                path, content | {"model.json": json.dumps(with_an_odd_value(json.loads(content["model.json"]), chance))}
            )
        try:
            assert len(p300flow.spell(SHORT, path, inline=True)) == 1
        except InputError:
            n_refused += 1
    assert N_CASES / 2 < n_refused < N_CASES


def test_a_fuzzed_graph_is_drawn_or_refused(tmp_path):
    documents, path, n_drawn = [load_graph(name).to_document() for name in shipped_graphs()], tmp_path / "graph.json", 0
    for chance in map(random.Random, range(5 * N_CASES)):
        text = json.dumps(with_an_odd_value(chance.choice(documents), chance)).encode()
        path.write_bytes(with_odd_bytes(text, chance) if chance.random() < 0.2 else text)
        with suppress(InputError):
            n_drawn += "-->" in p300flow.check(path)
    assert 0 < n_drawn < 2 * N_CASES


def test_a_deeply_nested_dialect(cli):
    assert_refused(cli("info", "any.xdf", "--dialect", '{"rows":' + "[" * 20_000), "bad dialect")


def test_an_old_liblsl(monkeypatch):
    import pylsl

    # As pylsl sees a library that lacks the function.
    monkeypatch.setattr(pylsl.util, "lib", object())
    monkeypatch.setattr(library, "_configured", False)
    with pytest.raises(InputError, match=r"older than 1\.17\.7"):
        library.load_pylsl()


def test_only_a_file_of_the_same_kind_is_replaced(cli, tmp_path, model_file, calibration):
    first, second = (save(calibration, tmp_path / name) for name in ("a.xdf", "b.xdf"))
    before = first.read_bytes()
    assert_refused(cli("train", "-o", first, second), "is not a model")
    assert_refused(cli("train", second, "-o", "own.model", "--report", first), "is not a report")
    assert_refused(cli("spell", second, "--model", model_file, "--scores", first), "is not a table of scores")
    assert first.read_bytes() == before
    for _ in range(2):
        assert cli("train", second, "--graph", "openvibe-xdawn", "-o", "own.model").status == 0
        assert cli("spell", second, "--model", "own.model", "--scores", "scores.csv", "--inline").status == 0
    first.rename(tmp_path / "p300-classifier.cfg")
    assert_refused(cli("export", "own.model", "--force"), "is not an OpenViBE settings file")
