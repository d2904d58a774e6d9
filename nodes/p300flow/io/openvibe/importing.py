"""Turns a P300 scenario into a graph whose nodes behave as its boxes do."""

import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

from p300flow.io.openvibe.config_files import spatial_filter
from p300flow.io.openvibe.scenario import Box, is_voter, named_file, read_scenario, stimulation_code
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import VERSION, unused_name
from p300flow.server.graph.graph_file import graph_from_document
from p300flow.signal.montage import SCALP

log = logging.getLogger(__name__)

WHY_LEFT_OUT = {
    "stimulator": "it stays in OpenViBE, which flashes the letters",
    "display": "it stays in OpenViBE, which shows the letters",
    "lua": "scripts stay in OpenViBE",
    "controller": "it only controls OpenViBE's player",
    "writer": "use `p300flow run --record` to record",
    "identity": "it only passes data on",
    "aggregator": "the scorer flattens epochs itself",
    "blocks": "it only cuts the signal into adjoining blocks",
    "average": "it averages one epoch, which changes nothing",
    "trainer": "`p300flow train` does its work",
    "xdawn trainer": "`p300flow train` does its work",
}
# Any further setting is one that a later OpenViBE has added, with an effect that is not known.
MOST_SETTINGS = {"decimation": 1, "spatial": 4, "selector": 3, "blocks": 2, "average": 2, "aggregator": 0}
FLASH_CODES = re.compile(r".*(VisualStimulationStart|Target|Label_[0-9a-f]{2})|32779|3328[56]", re.IGNORECASE)


class Imported(NamedTuple):
    document: dict[str, Any]
    # Each box's name, and why it has no node.
    left_out: list[tuple[str, str]]
    # The spatial filter boxes by their nodes' names, and the classifier's file.
    spatial: dict[str, Box]
    classifier: Path | None


def import_scenario(path: Path) -> Imported:
    boxes = read_scenario(path)
    try:
        imported = _translate(boxes, path)
        graph_from_document(imported.document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}: a box's settings cannot be read: {error}") from error
    return imported


def _translate(boxes: list[Box], path: Path) -> Imported:
    active = [box for box in boxes if box.enabled]
    last = next(
        (box for kind in ("classifier", "trainer", "xdawn trainer") for box in active if box.kind == kind), None
    )
    if last is None:
        raise InputError("it is not a P300 scenario that decodes: it has no classifier or trainer")
    chain = _chain(last)
    source, sink = _ends(chain[0][0], active, path)
    spatial: dict[str, Box] = {}
    nodes, used = {"eeg": source}, [chain[0][0], *([last] if last.kind == "classifier" else [])]
    for box, output in chain[1:]:
        if node := _node(box, output):
            name = unused_name({"filter": "filter", "epoching": "epochs"}.get(box.kind, box.kind), nodes)
            nodes[name] = node
            spatial |= {name: box} if box.kind == "spatial" else {}
            used.append(box)
    if [node["type"] for node in nodes.values()].count("epocher") != 1:
        raise InputError("its classifier is not fed by one Stimulation Based Epoching box")
    if last.kind == "xdawn trainer":
        nodes["spatial"] = {"type": "xdawn", "variant": "mono", "components": int(last.settings[2])}
    for node in nodes.values():
        if node["type"] == "xdawn":
            node["duration"] = nodes["epochs"]["duration"]
    voters = [box for box in active if is_voter(box)]
    nodes |= {"score": {"type": "lda"}, "vote": _voter(voters), "out": sink}

    stops = [{"eeg": "eeg.signal", "epochs": "epochs.signal"}.get(name, name) for name in nodes]
    document = {"version": VERSION, "nodes": nodes, "edges": [" -> ".join(stops), "eeg.events -> epochs.events"]}
    twins = {box.kind for box in used}
    left_out = [(box.name, _why(box, twins)) for box in boxes if box not in used + voters]
    files = [setting for setting in last.settings if setting.lower().endswith((".cfg", ".xml"))] or last.settings[:1]
    return Imported(document, left_out, spatial, named_file(files[0], path) if last.kind != "xdawn trainer" else None)


def _chain(last: Box) -> list[tuple[Box, int]]:
    """The boxes from the source to the classifier, each with the output that is used."""
    chain: list[tuple[Box, int]] = []
    feed = last.feeder({"trainer": 1, "xdawn trainer": 2}.get(last.kind, 0))
    while feed and feed not in chain:
        chain.insert(0, feed)
        if feed[0].kind == "aggregator" and len(feed[0].feeds) > 1:
            raise InputError(f"its box {feed[0].name!r} joins several chains, which cannot be imported")
        feed = feed[0].feeder(0)
    if not chain or chain[0][0].kind not in ("client", "reader"):
        raise InputError("its classifier is not fed from an Acquisition Client or a file reader")
    return chain


def _node(box: Box, output: int) -> dict[str, Any] | None:
    settings = box.settings
    if box.missing_file and box.kind != "spatial":
        log.warning("%s is missing, so the box %r keeps the scenario's settings", box.missing_file.name, box.name)
    if surplus := settings[MOST_SETTINGS.get(box.kind, len(settings)) :]:
        raise _not_understood(box, ", ".join(surplus))
    if box.kind == "filter":
        # From version 3.3 there is no method, and each output has its own band.
        is_new = settings[0].casefold().endswith(("pass", "stop"))
        method, kind, order, *bands = ["butterworth", *settings] if is_new else settings
        if (method.casefold(), kind.casefold()) != ("butterworth", "band pass"):
            raise InputError(f"its box {box.name!r} is a {method} {kind} filter; only a Butterworth band pass is known")
        return {
            "type": "bandpass",
            "low": float(bands[2 * output]),
            "high": float(bands[2 * output + 1]),
            "order": int(order),
        }
    if box.kind == "decimation":
        return {"type": "decimator", "factor": int(settings[0]), "smoothing": "mean"}
    if box.kind == "epoching":
        if other := [code for code in settings[2:] if not FLASH_CODES.fullmatch(code)]:
            raise _not_understood(box, f"epochs are cut at {other[0]}, which is not a flash")
        return {"type": "epocher", "duration": float(settings[0]), "offset": float(settings[1]), "align": "floor"}
    if box.kind == "spatial":
        # Until it is trained the box holds a placeholder, and the stock trainer then makes three components.
        components = 3 if box.missing_file else len(spatial_filter(settings, box.matrix_file))
        return {"type": "xdawn", "variant": "mono", "components": components}
    if box.kind == "selector":
        return _selector(box)
    if box.kind == "blocks" and float(settings[0]) == float(settings[1]):
        return None
    if box.kind == "aggregator" or (
        box.kind == "average" and int(settings[1]) == 1 and "cumul" not in settings[0].casefold()
    ):
        return None
    raise InputError(f"its box {box.name!r} shapes the signal, and p300flow has nothing that does the same")


def _selector(box: Box) -> dict[str, Any]:
    text, action, matching = [*box.settings, "smart"][:3]
    action, matching = action.casefold(), matching.casefold()
    if action not in ("select", "reject", "select eeg") or matching not in ("smart", "name", "index"):
        raise _not_understood(box, f"{action}, by {matching}")
    if action == "select eeg":
        return {"type": "channels", "keep": [SCALP]}
    names: list[str] = []
    for entry in filter(None, map(str.strip, text.split(";"))):
        if ":" in entry and (matching == "name" or not re.fullmatch(r"(-?\d{1,4})?:(-?\d{1,4})?", entry)):
            raise _not_understood(box, entry)
        if matching == "name" or not re.fullmatch(r"[-\d:]+", entry):
            names.append(entry)
        elif closed := re.fullmatch(r"(\d+):(\d+)", entry):
            names += [f"#{number}" for number in range(int(closed[1]), int(closed[2]) + 1)]
        else:
            names.append(f"#{entry}")
    return {"type": "channels", "drop" if action == "reject" else "keep": names}


def _not_understood(box: Box, setting: str) -> InputError:
    return InputError(f"its box {box.name!r} has a setting that shapes the signal, and is not understood: {setting}")


def _voter(boxes: list[Box]) -> dict[str, Any]:
    voting = [box for box in boxes if box.kind == "voting"]
    if not voting:
        return {"type": "voter", "method": "votes"}
    # A classifier's first output is its label, and its second its score.
    feed = voting[0].feeder(0)
    return {
        "type": "voter",
        "method": "sum" if feed and feed[1] else "votes",
        "repetitions": int(voting[0].settings[0]),
    }


def _ends(source: Box, boxes: list[Box], path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    grid: dict[str, Any] = {}
    dialect: dict[str, Any] = {"name": "openvibe"}
    for box in [box for box in boxes if box.kind == "stimulator"][:1]:
        dialect |= {"row_base": stimulation_code(box.settings[1]), "column_base": stimulation_code(box.settings[2])}
        shape = f"{int(box.settings[3])}x{int(box.settings[4])}"
        grid = {} if shape == "6x6" else {"layout": shape}
    if source.kind == "reader":
        file = named_file(source.settings[0], path)
        return {"type": "file_source", "files": [str(file.resolve())] if file.is_file() else [], **grid}, {
            "type": "console"
        }
    address = "127.0.0.1" if "$" in source.settings[0] else source.settings[0]
    return (
        {"type": "openvibe_source", "address": address, "port": int(source.settings[1]), "dialect": dialect, **grid},
        {"type": "openvibe_sink", "address": address, "dialect": dialect},
    )


def _why(box: Box, twins: set[str]) -> str:
    if not box.enabled:
        return "it is disabled"
    if box.kind in twins:
        return "one node does the work of all such boxes"
    return WHY_LEFT_OUT.get(box.kind, "it is not on the way from the signal to the letters")
