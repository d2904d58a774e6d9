"""Writes frames to an XDF file as they come. docs/formats.md describes its streams."""

import struct
from functools import cached_property
from io import FileIO
from pathlib import Path
from xml.etree import ElementTree

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.model.notes import as_recorded
from p300flow.server.files import create_new
from p300flow.server.frames import Chunk, Description, Frame, Gap, Revision
from p300flow.signal.montage import unit_name
from p300flow.trials.frames import Decision, Flash, Marker, Steering, TrialEnd, TrialStart

VERSION = 1
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER = 1, 2, 3, 4, 6
STREAM_TYPES = {"signal": "EEG", "aux": "AUX", "markers": "Markers", "events": "Events", "decisions": "Decisions"}
SAMPLED = ("signal", "aux")


class XdfWriter(msgspec.Struct, dict=True):
    """Plain data, so that a restarted node goes on from exactly where its checkpoint was taken.

    Each frame is one write of whole XDF chunks, so a killed process leaves a readable file.
    """

    path: str
    size: int = 0
    descriptions: dict[str, Description] = {}
    streams: dict[tuple[str, int], int] = {}
    created: bool = False
    # What `control` has changed, for each trial's start. It holds a model only until that is in the file.
    steering: Steering = Steering()

    def write(self, frame: Frame, port: str) -> None:
        """`port` is signal, aux, events or decisions. After an OSError the file is still sound."""
        if isinstance(frame, Revision):
            self.steering = as_recorded(frame, self.steering)
        elif isinstance(frame, Description):
            self.descriptions[port] = msgspec.structs.replace(frame, fitted={})
        description = self.descriptions.get(port)
        if description is None:
            return
        if isinstance(frame, Chunk):
            lsl_format = "float32" if frame.data.dtype == np.float32 else "double64"
            self._append(port, description, lsl_format, _numbers(frame, description.rate))
        elif isinstance(frame, Marker):
            self._append("markers", description, "string", _text(frame.onset, frame.value.encode(errors="replace")))
        elif isinstance(frame, TrialStart) and self.steering != Steering():
            frame = msgspec.structs.replace(frame, steering=self.steering)
            self._append(port, description, "string", _text(frame.onset, msgspec.json.encode(frame)))
            self.steering = msgspec.structs.replace(self.steering, model=None)
        elif port not in SAMPLED and isinstance(frame, TrialStart | Flash | TrialEnd | Decision | Gap):
            self._append(port, description, "string", _text(getattr(frame, "onset", 0.0), msgspec.json.encode(frame)))

    def _append(self, role: str, description: Description, lsl_format: str, samples: bytes) -> None:
        key = (role, description.segment)
        number = self.streams.get(key, len(self.streams) + 1)
        identifier = struct.pack("<I", number)
        content = b"" if self.size else b"XDF:" + _chunk(FILE_HEADER, b"<info><version>1.0</version></info>")
        if key not in self.streams:
            content += _chunk(STREAM_HEADER, identifier + _header(role, description, lsl_format))
            content += _chunk(CLOCK_OFFSET, identifier + struct.pack("<dd", 0.0, 0.0))
        content += _chunk(SAMPLES, identifier + samples)
        if not self.created:
            self.path, self.created = str(create_new(Path(self.path))), True
        try:
            if self._file.write(content) != len(content):
                raise OSError(0, "No space left on device")
        except OSError:
            self._file.truncate(self.size)
            self.close()
            raise
        self.size += len(content)
        self.streams[key] = number

    def close(self) -> None:
        if file := vars(self).pop("_file", None):
            file.close()

    @cached_property
    def _file(self) -> FileIO:
        """Kept open, since a virus scanner looks at a file each time that it is closed."""
        file = FileIO(self.path, "r+")
        # What a killed process wrote after its checkpoint is about to be written again.
        file.truncate(self.size)
        file.seek(self.size)
        return file


def _chunk(tag: int, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def _text(stamp: float, value: bytes) -> bytes:
    return struct.pack("<BBBdBI", 1, 1, 8, stamp, 4, len(value)) + value


def _numbers(chunk: Chunk, rate: float) -> bytes:
    value_type = "<f4" if chunk.data.dtype == np.float32 else "<f8"
    layout = [("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", value_type, chunk.data.shape[1:])]
    samples: Array = np.empty(len(chunk.data), layout)
    samples["stamp_bytes"], samples["values"] = 8, chunk.data
    samples["stamp"] = (chunk.start + np.arange(len(samples))) / rate
    return struct.pack("<BI", 4, len(samples)) + samples.tobytes()


def _header(role: str, description: Description, lsl_format: str) -> bytes:
    def add(parent: ElementTree.Element, **values: object) -> None:
        for key, value in values.items():
            ElementTree.SubElement(parent, key).text = "".join(filter(str.isprintable, str(value)))

    is_signal = role in SAMPLED
    info = ElementTree.Element("info")
    add(info, name=f"p300flow {role}", type=STREAM_TYPES[role], channel_format=lsl_format)
    add(info, channel_count=len(description.channels) if is_signal else 1)
    add(info, nominal_srate=description.rate if is_signal else 0)
    details = ElementTree.SubElement(info, "desc")
    own = ElementTree.SubElement(details, "p300flow")
    add(own, version=VERSION, role=role, segment=description.segment, can_stop=int(description.can_stop))
    if is_signal:
        channels = ElementTree.SubElement(details, "channels")
        for label in description.channels:
            unit = unit_name(description.unit)
            add(ElementTree.SubElement(channels, "channel"), label=label, type=STREAM_TYPES[role], unit=unit)
    return ElementTree.tostring(info, encoding="unicode").encode()
