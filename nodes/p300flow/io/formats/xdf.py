"""XDF files."""

import io
import logging
import re
import struct
from collections import Counter, defaultdict
from typing import Any, NamedTuple
from xml.etree import ElementTree

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats import xdf_writer
from p300flow.io.formats.joining import join
from p300flow.io.formats.marked import markers_alone, stamped_recordings, with_every_stamp
from p300flow.io.formats.marker_sources import MarkerSource, trigger_sources
from p300flow.io.formats.request import Request
from p300flow.io.formats.stream_info import declared_delay, described_channels, event_names, marker_text
from p300flow.io.formats.xml import parse_xml
from p300flow.server.errors import InputError, suggest
from p300flow.server.files import read_bytes
from p300flow.server.frames import Gap
from p300flow.server.node import AUX
from p300flow.trials.frames import Event, Flash, Late, TrialEnd, TrialStart
from p300flow.trials.labelling import by_person
from p300flow.trials.markers.detection import recognise
from p300flow.trials.reasons import stored_reason
from p300flow.trials.recording import CUT_SHORT, MAX_CHANNELS, Aux, Recording

# Signal that a recorder missed is filled in up to this many times the length of what it has.
MOST_FILL = 20


class XdfStream(NamedTuple):
    info: ElementTree.Element
    stamps: Array
    values: Any

    def text(self, path: str) -> str:
        return self.info.findtext(path) or ""

    @property
    def is_sampled(self) -> bool:
        return bool(float(self.text("nominal_srate") or 0)) and self.text("channel_format") != "string"

    def times(self) -> Array:
        stamps = with_every_stamp(self.stamps, float(self.text("nominal_srate"))) if self.is_sampled else self.stamps
        return stamps - declared_delay(self.info)

    def markers(self) -> list[tuple[float, str]]:
        events = event_names(self.info)
        return list(zip(self.times().tolist(), (marker_text(sample, events) for sample in self.values), strict=True))

    def recording(self) -> Recording:
        return described_channels(self.info).recording(self.values, float(self.text("nominal_srate")))


class _Outcome(msgspec.Struct):
    """The part of a stored decision that a later playing goes by."""

    began: float = 0.0
    late: tuple[Late, ...] = ()


def recognises(head: bytes) -> bool:
    return head.startswith(b"XDF:")


def read(request: Request) -> list[Recording]:
    segments: dict[int, dict[str, XdfStream]] = defaultdict(dict)
    streams = _load(request)
    for stream in streams:
        if version := stream.text("desc/p300flow/version"):
            if version != str(xdf_writer.VERSION):
                raise InputError(f"it has version {version}, and this p300flow reads {xdf_writer.VERSION}")
            segments[int(stream.text("desc/p300flow/segment"))][stream.text("desc/p300flow/role")] = stream
    if not segments:
        return _foreign(streams, request)
    stretches = [_own(by_role, request) for _, by_role in sorted(segments.items()) if "signal" in by_role]
    if re.fullmatch(r"person\d+", request.part or ""):
        return request.choose({f"person{number}": own for number, own in enumerate(by_person(stretches), 1)})
    return stretches or [markers_alone([])]


def _foreign(streams: list[XdfStream], request: Request) -> list[Recording]:
    """As LabRecorder writes it. Where there is a choice, the part names the streams, with commas between."""
    sampled, marking = (
        _by_name([stream for stream in streams if stream.is_sampled == wanted]) for wanted in (True, False)
    )
    named = [name for name in (request.part or "").split(",") if name and not request.path.with_name(name).is_file()]
    for name in named:
        request.take_part()
        if name not in sampled | marking:
            raise InputError(f"it has no stream {name!r}. {suggest(name, sampled | marking)}")
    sources = _marker_streams(marking, named, request)
    if not sampled:
        return [markers_alone([marker for source in sources for marker in source.markers])]

    eeg = {name: stream for name, stream in sampled.items() if stream.text("type").casefold() in ("eeg", "signal")}
    chosen = {name: sampled[name] for name in named if name in sampled and (name in eeg or not eeg.keys() & named)}
    if not chosen and len(choices := eeg or sampled) > 1:
        alone = " or ".join(f"{request.path}:{name}" for name in choices)
        raise InputError(f"it holds several signals; write {alone}, or {request.path}:{','.join(choices)} to join them")
    signals = {name: (stream.recording(), stream.times()) for name, stream in (chosen or eeg or sampled).items()}
    whole, stamps = next(iter(signals.values()))
    for source in sources:
        is_wanted = source.name in named or recognise(source.markers) or (len(sources) == 1 and request.layout)
        if is_wanted and not any(stamps.min() <= stamp <= stamps.max() for stamp, _ in source.markers):
            raise InputError(
                "its markers and its EEG do not overlap in time: one of them was not stamped with the LSL clock"
            )
    for name, stream in sampled.items():
        if name in signals or name not in eeg:
            sources += trigger_sources(described_channels(stream.info).names, stream.values, stream.times())
    return stamped_recordings(join(signals) if len(signals) > 1 else whole, stamps, sources, request)


def _by_name(streams: list[XdfStream]) -> dict[str, XdfStream]:
    names = Counter(stream.text("name") for stream in streams)
    return {
        stream.text("name") + (f"-{number}" if names[stream.text("name")] > 1 else ""): stream
        for number, stream in enumerate(streams, 1)
    }


def _marker_streams(marking: dict[str, XdfStream], named: list[str], request: Request) -> list[MarkerSource]:
    """Those that may hold the speller's markers. Several that are named are read as one."""
    sources = [MarkerSource(name, stream.markers()) for name, stream in marking.items()]
    if chosen := [source for source in sources if source.name in named]:
        merged = sorted((marker for source in chosen for marker in source.markers), key=lambda marker: marker[0])
        return [chosen[0]._replace(markers=merged if chosen[1:] else chosen[0].markers)]
    if len(spellers := [source for source in sources if recognise(source.markers)]) > 1:
        choices = " or ".join(f"{request.path}:{source.name}" for source in spellers)
        raise InputError(f"it holds several spellers' markers; write {choices}")
    return sorted(sources, key=lambda source: (source not in spellers, -len(source.markers)))


def _load(request: Request) -> list[XdfStream]:
    """The streams that have samples. Sizes and XML are checked before pyxdf sees them."""
    import pyxdf

    content = read_bytes(request.path)
    headers, end = _survey(memoryview(content))
    if end < len(content):
        request.warn_of_cut()
    # It reports the likes of an empty stream as a warning.
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    own = any(header.find("desc/p300flow") is not None for header in headers.values())
    loaded, _ = pyxdf.load_xdf(io.BytesIO(content[:end]), synchronize_clocks=not own, dejitter_timestamps=False)
    streams = [XdfStream(headers[one["info"]["stream_id"]], one["time_stamps"], one["time_series"]) for one in loaded]
    return [stream for stream in streams if len(stream.stamps)]


def _survey(content: memoryview) -> tuple[dict[int, ElementTree.Element], int]:
    """The stream headers by id, and where the last whole chunk ends."""
    headers, position = {}, 4
    while position < len(content) and content[position] in (1, 4, 8):
        body = position + 1 + content[position]
        end = body + int.from_bytes(content[position + 1 : body], "little")
        if end > len(content) or end < body + 2:
            break
        (tag,) = struct.unpack_from("<H", content, body)
        if tag in (xdf_writer.FILE_HEADER, xdf_writer.STREAM_HEADER, xdf_writer.STREAM_FOOTER):
            info = parse_xml(str(content[body + (2 if tag == xdf_writer.FILE_HEADER else 6) : end], "utf-8", "replace"))
            if tag == xdf_writer.STREAM_HEADER:
                if not 0 <= int(info.findtext("channel_count") or 0) <= MAX_CHANNELS:
                    raise InputError(f"a stream has more than {MAX_CHANNELS} channels")
                headers[struct.unpack_from("<I", content, body + 2)[0]] = info
        elif tag == xdf_writer.SAMPLES:
            (identifier,) = struct.unpack_from("<I", content, body + 2)
            n_samples = int.from_bytes(content[body + 7 : body + 7 + content[body + 6]], "little")
            if n_samples * (1 + int(headers[identifier].findtext("channel_count") or 0)) > end - body:
                raise InputError("it is damaged: a chunk claims more samples than it holds")
        position = end
    return headers, position


def _own(streams: dict[str, XdfStream], request: Request) -> Recording:
    """One segment as p300flow recorded it, with every sample and event where it was in the run."""
    eeg = streams["signal"]
    rate, channels = float(eeg.text("nominal_srate")), described_channels(eeg.info).eeg
    signal, aux = _in_their_places(eeg), None
    if other := streams.get(AUX):
        own = described_channels(other.info).eeg
        aux = Aux(_in_their_places(other, len(signal)), own.names, own.unit)
    texts = [sample[0] for sample in streams["events"].values] if "events" in streams else []
    events = _whole_trials([msgspec.json.decode(text, type=TrialStart | Flash | TrialEnd | Gap) for text in texts])
    if "decisions" in streams:
        events = _with_late_answers(events, [sample[0] for sample in streams["decisions"].values])
    if request.layout:
        events = [
            msgspec.structs.replace(event, layout=request.grid(event.layout))
            if isinstance(event, TrialStart)
            else event
            for event in events
        ]
    can_stop = eeg.text("desc/p300flow/can_stop") == "1"
    return Recording(
        signal, rate, channels.names, channels.unit, tuple(events), can_stop=can_stop, dialect="p300flow", aux=aux
    )


def _in_their_places(stream: XdfStream, n_times: int | None = None) -> Array:
    """A recorded stream's samples, with NaN for those that are missing. n_times: its length, if not its own."""
    rate = float(stream.text("nominal_srate"))
    places = np.round(stream.stamps * rate)
    if not 0 <= places.min() <= places.max() < MOST_FILL * len(places) + 3600 * rate:
        raise InputError("it is damaged: its samples' stamps are far apart")
    rows = places.astype(np.int64)
    signal = np.full((max(rows.max() + 1, n_times or 0), stream.values.shape[1]), np.nan, stream.values.dtype)
    signal[rows] = stream.values
    return signal[:n_times]


def _with_late_answers(events: list[Event], texts: list[str]) -> list[Event]:
    """Tells each trial what it did without in its run, so that it is decided as it was then."""
    outcomes = (msgspec.json.decode(text, type=_Outcome) for text in texts)
    late = {outcome.began: outcome.late for outcome in outcomes if outcome.late}
    return [
        msgspec.structs.replace(event, late=late.get(event.onset, ())) if isinstance(event, TrialStart) else event
        for event in events
    ]


def _whole_trials(frames: list[Event | Gap]) -> list[Event]:
    """Ends the trials that a gap or the end of the file cut short, and drops flashes outside a trial."""
    events: list[Event] = []
    for frame in [*frames, Gap(CUT_SHORT.sentence)]:
        is_open = bool(events) and not isinstance(events[-1], TrialEnd)
        if is_open and isinstance(frame, Gap | TrialStart):
            events.append(TrialEnd(events[-1].onset, problem=getattr(frame, "reason", "the trial never ended")))
        if isinstance(frame, TrialEnd) and frame.problem and not frame.kind:
            frame = TrialEnd.of(frame.onset, stored_reason(frame.problem), frame.target)
        if isinstance(frame, TrialStart) or (is_open and not isinstance(frame, Gap)):
            events.append(frame)
    return events
