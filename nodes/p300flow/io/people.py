"""A list of people and their recordings."""

import glob
from collections.abc import Mapping
from pathlib import Path

import msgspec

from p300flow.io.loading import open_calibration
from p300flow.server.errors import InputError, blaming
from p300flow.server.files import read_text
from p300flow.server.graph.graph_file import parse_json
from p300flow.trials.layout import LayoutSpec
from p300flow.trials.recording import Recording

VERSION = 1


class PersonEntry(msgspec.Struct, forbid_unknown_fields=True):
    calibration: list[str]
    test: list[str] = []
    text: str | None = None
    test_text: str | None = None
    channels: list[str] | None = None
    layout: LayoutSpec | None = None
    dialect: str | None = None

    def load(self) -> tuple[list[Recording], list[Recording]]:
        return self.load_calibration(), self._read(self.test, self.test_text)

    def load_calibration(self) -> list[Recording]:
        return self._read(self.calibration, self.text)

    def _read(self, files: list[str], text: str | None) -> list[Recording]:
        return open_calibration(files, text, self.layout, self.dialect)


class _PeopleFile(msgspec.Struct, forbid_unknown_fields=True):
    version: int
    people: dict[str, PersonEntry]


def load_calibrations(people: Mapping[str, PersonEntry]) -> tuple[dict[str, list[Recording]], list[str] | None]:
    """Each person's calibration, and the channels that all have chosen, if any has."""
    if len(people) < 2:
        raise InputError(f"a starting model needs at least two people, and the list has {len(people)}")
    recordings = {}
    for name, person in people.items():
        with blaming(name):
            recordings[name] = person.load_calibration()
    chosen = [person.channels for person in people.values() if person.channels]
    return recordings, [name for name in chosen[0] if all(name in names for names in chosen)] if chosen else None


def load_people(path: Path) -> dict[str, PersonEntry]:
    """Files are named from the list's own folder, and may hold wildcards."""
    text = read_text(path)
    try:
        content = msgspec.convert(parse_json(text), _PeopleFile)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"{path}: {error}") from error
    if content.version != VERSION:
        raise InputError(f"{path} has version {content.version}, and this p300flow reads {VERSION}")

    def expand(patterns: list[str]) -> list[str]:
        names = (name for pattern in patterns for name in sorted(glob.glob(pattern, root_dir=path.parent)) or [pattern])  # noqa: PTH207
        return [str(path.parent / name) for name in names]

    for person in content.people.values():
        person.calibration, person.test = expand(person.calibration), expand(person.test)
    return content.people
