"""An OpenViBE scenario's boxes and links."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

from p300flow.io.formats.xml import read_xml
from p300flow.io.openvibe.config_files import read_overrides
from p300flow.server.errors import InputError
from p300flow.trials.markers.openvibe import LABEL_00

KINDS = {
    0x35D225CB_3E6E3A5F: "client",
    0x6468099F_0370095A: "reader",
    0x09C92218_7C1216F8: "writer",
    0x361722E8_311574E8: "selector",
    0xB4F9D042_9D79F2E5: "filter",
    0x4469F0B2_1DA995E5: "filter",
    0x012F4BEA_3BE37C66: "decimation",
    0x426163D1_324237B0: "epoching",
    0x00777FA0_5DC3F560: "blocks",
    0x21283D9F_E76FF640: "average",
    0xDD332C6C_195B4FD4: "spatial",
    0x27542F6E_14AA3548: "xdawn trainer",
    0xAE241F9F_599FAD88: "xdawn trainer",
    0x00682417_453635F9: "aggregator",
    0xF3DAE8A8_3B444154: "trainer",
    0x5FE23D17_95B0452C: "classifier",
    0x40AB4835_1AE96E9E: "classifier",
    0xFAF62C2B_0B75D1B3: "voting",
    0x88857F9A_F560D3EB: "stimulator",
    0x195E41D6_6E684D47: "display",
    0x0B5A2787_02750621: "lua",
    0x5F426DCE_08456E13: "controller",
    0x5DFFE431_35215C50: "identity",
}
OVERRIDE_FILE, DISABLED = 0x8D21FF41_DF6AFE7E, 0x341D3912_1478DE86


@dataclass(eq=False)
class Box:
    key: int
    name: str
    kind: str
    settings: list[str]
    enabled: bool
    # The file of settings or of a matrix that it names, but that is not there.
    missing_file: Path | None
    matrix_file: Path | None = None
    # For each input, the box and the output that feed it.
    feeds: dict[int, tuple["Box", int]] = field(default_factory=dict)

    def feeder(self, port: int) -> tuple["Box", int] | None:
        """What feeds an input, looking through Identity boxes."""
        seen, feed = set(), self.feeds.get(port)
        while feed and feed[0].kind == "identity" and feed not in seen:
            seen.add(feed)
            feed = feed[0].feeds.get(feed[1])
        return feed


def read_scenario(path: Path) -> list[Box]:
    root = read_xml(path)
    if root.tag != "OpenViBE-Scenario":
        raise InputError(f"{path} is not an OpenViBE scenario")
    variables = {
        setting.findtext("Name"): setting.findtext("Value") or "" for setting in root.findall("Settings/Setting")
    }
    elements = {identifier(element, "Identifier"): element for element in root.findall("Boxes/Box")}
    boxes = {key: _box(element, variables, path) for key, element in elements.items()}
    for link in root.findall("Links/Link"):
        source, target = (identifier(link, f"{end}/BoxIdentifier") for end in ("Source", "Target"))
        if source in boxes and target in boxes and boxes[source].enabled:
            output = _port(link, "Source", "Output", elements[source])
            boxes[target].feeds[_port(link, "Target", "Input", elements[target])] = (boxes[source], output)
    return list(boxes.values())


def is_voter(box: Box) -> bool:
    """Lua boxes are told apart only by the names of their scripts."""
    return box.kind == "voting" or (box.kind == "lua" and any("accumulator" in setting for setting in box.settings[:1]))


def stimulation_code(name: str) -> int:
    label = re.search(r"label_([0-9a-f]{2})$", name.casefold())
    return LABEL_00 + int(label[1], 16) if label else int(name)


def named_file(value: str, scenario: Path) -> Path:
    """Where a setting's file is. One from another machine is looked for beside the scenario."""
    path = scenario.parent / re.sub(r"^\$\{(Player_ScenarioDirectory|__volatile_ScenarioDir)\}[/\\]*", "", value)
    return path if path.is_file() else scenario.parent / PureWindowsPath(value).name


def _box(element: ElementTree.Element, variables: dict[str | None, str], path: Path) -> Box:
    def expanded(text: str) -> str:
        return re.sub(r"\$var\{(.+?)\}", lambda match: variables.get(match[1], match[0]), text.strip())

    attributes = {
        identifier(attribute, "Identifier"): attribute.findtext("Value") or ""
        for attribute in element.findall("Attributes/*")
    }
    settings, missing = [setting.findtext("Value") or "" for setting in element.findall("Settings/Setting")], None
    if attributes.get(OVERRIDE_FILE):
        file = named_file(expanded(attributes[OVERRIDE_FILE]), path)
        settings, missing = (read_overrides(file), None) if file.is_file() else (settings, file)
    kind = KINDS.get(identifier(element, "AlgorithmClassIdentifier"), "other")
    settings = [*map(expanded, settings)]
    matrix = named_file(settings[3], path) if kind == "spatial" and any(settings[3:]) else None
    if matrix and not matrix.is_file():
        matrix, missing = None, missing or matrix
    name, key = element.findtext("Name") or "", identifier(element, "Identifier")
    return Box(key, name, kind, settings, DISABLED not in attributes, missing, matrix)


def identifier(element: ElementTree.Element, path: str) -> int:
    halves = re.findall(r"0x([0-9a-f]{1,8})", (element.findtext(path) or "").lower())
    return int(halves[0], 16) << 32 | int(halves[1], 16) if len(halves) == 2 else -1


def _port(link: ElementTree.Element, end: str, side: str, box: ElementTree.Element) -> int:
    wanted = identifier(link, f"{end}/Box{side}Identifier")
    identifiers = [identifier(port, "Identifier") for port in box.findall(f"{side}s/{side}")]
    index = (link.findtext(f"{end}/Box{side}Index") or "").strip()
    if index.isdecimal():
        return int(index)
    if wanted not in identifiers:
        raise InputError(f"a link names a port that the box {box.findtext('Name')!r} does not have")
    return identifiers.index(wanted)
