"""Edits an online scenario so that p300flow decodes in place of its own boxes."""

from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from p300flow.io.formats.xml import read_xml
from p300flow.io.openvibe.config_files import add_element, as_text
from p300flow.io.openvibe.scenario import Box, identifier, is_voter, read_scenario, stimulation_code
from p300flow.server.errors import InputError
from p300flow.trials.markers.openvibe import LABEL_00, LABEL_FF

LUA_BOX, LSL_BOX = 0x0B5A2787_02750621, 0xC07934F5_9390E102
STIMULATIONS, SCRIPT, STRING = 0x6F752DD0_082A321E, 0xB0D0DB45_49CBC34A, 0x79A9EDEB_245D83FC
X_POSITION, Y_POSITION = 0x1FA7A38F_54EDBE0B, 0x207C9054_3C841B63
# Without this sum of a box's ports and settings, the Designer says that the box should be updated.
PROTOTYPE_HASH, PROTOTYPE_HASHES = 0x4E7B798A_183BEAFB, {LUA_BOX: 0xD6E3F48B_BEE3523A, LSL_BOX: 0x8C5C26FC_3EC93181}
CLIENT_STIMULATIONS, ROW_SELECTION, COLUMN_SELECTION = 2, 2, 3
# What the graph openvibe-server adds to a label, so that an answer cannot be taken for a flash.
USUAL_SHIFT = 0x20
DECODING = {"selector", "filter", "decimation", "spatial", "epoching", "blocks", "average", "aggregator", "classifier"}

SCRIPT_TEXT = """\
-- Passes p300flow's answers on to the display, as the labels that they stand for.
function process(box)
  while box:keep_processing() do
    while box:get_stimulation_count(1) > 0 do
      local code = box:get_stimulation(1, 1)
      box:remove_stimulation(1, 1)
      if code >= 0x{first:X} and code <= 0x{last:X} then
        box:send_stimulation(1, code - 0x{shift:X}, box:get_current_time(), 0)
      end
    end
    box:sleep()
  end
end
"""


class Connected(NamedTuple):
    scenario: str
    # The Lua script, on the route that needs one.
    script: str | None
    removed: list[str]
    # What the graph needs beyond its defaults.
    settings: dict[str, object]


def connect(path: Path, route: Literal["server", "lsl"], script_name: str) -> Connected:
    boxes, root = read_scenario(path), read_xml(path)
    display, client, stimulator = (_the_one(boxes, kind, path) for kind in ("display", "client", "stimulator"))
    unneeded = _unneeded(boxes, display)
    gone = {box.key for box in unneeded}
    for parent in root.findall("Boxes"):
        parent[:] = [element for element in parent if identifier(element, "Identifier") not in gone]
    selections = [(display.key, port) for port in (ROW_SELECTION, COLUMN_SELECTION)]
    if any(port in display.feeds and display.feeds[port][0] not in unneeded for _, port in selections):
        raise InputError(f"{path}: its display takes its letters from a box that is not OpenViBE's own decoder")
    for parent in root.findall("Links"):
        ends = ("Source/BoxIdentifier", "Target/BoxIdentifier")
        parent[:] = [link for link in parent if not gone & {identifier(link, end) for end in ends}]

    settings, shift = _graph_settings(stimulator, route)
    key = max(identifier(element, "Identifier") for element in root.findall("*/*")) % (1 << 63) + 1
    box = _new_box(root, key, "p300flow's answers", LUA_BOX if route == "server" else LSL_BOX, display)
    if route == "server":
        _add_port(box, "Input")
        _link(root, key + 1, (client.key, CLIENT_STIMULATIONS), (key, 0))
    _add_port(box, "Output")
    # That one input takes both labels. A link to the other as well would shift every later letter.
    _link(root, key + 2, (key, 0), (display.key, ROW_SELECTION))
    _add_setting(
        box,
        *(
            (SCRIPT, "Lua Script", f"${{Player_ScenarioDirectory}}/{script_name}")
            if route == "server"
            else (STRING, "Output 1 stream name", "p300flow")
        ),
    )
    script = SCRIPT_TEXT.format(first=LABEL_00 + shift, last=LABEL_FF, shift=shift) if route == "server" else None
    return Connected(as_text(root), script, [box.name for box in unneeded], settings)


def _the_one(boxes: list[Box], kind: str, path: Path) -> Box:
    if len(found := [box for box in boxes if box.kind == kind and box.enabled]) != 1:
        name = {"display": "P300 Speller Visualisation", "client": "Acquisition Client"}.get(
            kind, "P300 Speller Stimulator"
        )
        raise InputError(f"{path} is not an online speller scenario: it has {len(found)} {name} boxes, and needs one")
    return found[0]


def _unneeded(boxes: list[Box], display: Box) -> list[Box]:
    """The boxes that decode, and those that only they feed. OpenViBE will not start while untrained ones are there."""
    gone = {box for box in boxes if is_voter(box) or box.kind == "classifier"}
    while True:
        readers = {
            box: [other for other in boxes if any(box is feed for feed, _ in other.feeds.values())] for box in boxes
        }
        feeding = {
            box for box in boxes if box.kind in DECODING | {"identity"} and readers[box] and {*readers[box]} <= gone
        }
        fed = {
            box
            for box in boxes
            if box is not display and box.feeds and {feed for feed, _ in box.feeds.values()} <= gone
        }
        untrained = {box for box in boxes if box.kind == "spatial" and box.missing_file}
        if (more := gone | feeding | fed | untrained) == gone:
            return [box for box in boxes if box in gone]
        gone = more


def _graph_settings(stimulator: Box, route: str) -> tuple[dict[str, object], int]:
    try:
        row_base, column_base = (stimulation_code(stimulator.settings[index]) for index in (1, 2))
        rows, columns = (int(stimulator.settings[index]) for index in (3, 4))
    except (ValueError, IndexError) as error:
        raise InputError(f"the settings of the box {stimulator.name!r} cannot be read: {error}") from error
    settings: dict[str, object] = {} if (rows, columns) == (6, 6) else {"eeg.layout": f"{rows}x{columns}"}
    if (row_base, column_base) != (LABEL_00 + 1, LABEL_00 + 1 + max(rows, 6)):
        dialect = f"openvibe,row_base={row_base},column_base={column_base}"
        settings |= {"eeg.dialect": dialect, "out.dialect.row_base": row_base, "out.dialect.column_base": column_base}
    # Answers must lie above every flash's label, and above the one after the last, which means a grid too small.
    shift = max(USUAL_SHIFT, max(row_base + rows, column_base + columns) + 1 - LABEL_00)
    return settings | ({"out.shift": shift} if route == "server" and shift != USUAL_SHIFT else {}), shift


def _new_box(root: ElementTree.Element, key: int, name: str, kind: int, near: Box) -> ElementTree.Element:
    (parent,) = root.findall("Boxes")
    beside = next(element for element in parent if identifier(element, "Identifier") == near.key)
    box = add_element(parent, "Box")
    for tag, text in (("Identifier", _written(key)), ("Name", name), ("AlgorithmClassIdentifier", _written(kind))):
        add_element(box, tag, text)
    attributes = add_element(box, "Attributes")
    for attribute in beside.findall("Attributes/Attribute"):
        if (axis := identifier(attribute, "Identifier")) in (X_POSITION, Y_POSITION):
            own = add_element(attributes, "Attribute")
            add_element(own, "Identifier", _written(axis))
            add_element(own, "Value", round(float(attribute.findtext("Value") or 0)) - 96)
    own = add_element(attributes, "Attribute")
    add_element(own, "Identifier", _written(PROTOTYPE_HASH))
    add_element(own, "Value", _written(PROTOTYPE_HASHES[kind]))
    return box


def _add_port(box: ElementTree.Element, side: str) -> None:
    port = _before_attributes(box, f"{side}s", side)
    add_element(port, "TypeIdentifier", _written(STIMULATIONS))
    add_element(port, "Name", "Stimulations")


def _add_setting(box: ElementTree.Element, kind: int, name: str, value: str) -> None:
    setting = _before_attributes(box, "Settings", "Setting")
    texts = {
        "TypeIdentifier": _written(kind),
        "Name": name,
        "DefaultValue": "",
        "Value": value,
        "Modifiability": "false",
    }
    for tag, text in texts.items():
        add_element(setting, tag, text)


def _before_attributes(box: ElementTree.Element, outer: str, inner: str) -> ElementTree.Element:
    """OpenViBE's schema fixes the order of a box's parts."""
    box.insert(-1, parent := ElementTree.Element(outer))
    return add_element(parent, inner)


def _link(root: ElementTree.Element, key: int, source: tuple[int, int], target: tuple[int, int]) -> None:
    link = add_element(root.findall("Links")[0], "Link")
    add_element(link, "Identifier", _written(key))
    for end, side, (box, port) in (("Source", "Output", source), ("Target", "Input", target)):
        element = add_element(link, end)
        add_element(element, "BoxIdentifier", _written(box))
        add_element(element, f"Box{side}Index", port)


def _written(key: int) -> str:
    return f"(0x{key >> 32:08x}, 0x{key & 0xFFFFFFFF:08x})"
