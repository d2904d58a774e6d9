"""OpenViBE's .ov files, with or without the EBML header."""

from collections import defaultdict

import numpy as np

from p300flow.io.formats import openvibe_stream as stream
from p300flow.io.formats.ebml import CutOffError, children, find, nodes, number
from p300flow.io.formats.marked import markers_alone, stamped_recordings
from p300flow.io.formats.marker_sources import MarkerSource
from p300flow.io.formats.request import Request
from p300flow.server.files import read_bytes
from p300flow.trials.recording import Recording

FILE_HEADER, STREAM_TYPE = 0xF59505AB_3684C8D8, 0x732EC1D1_FE904087
CHUNK, STREAM_INDEX = 0x2E60AD18_87A29BDF, 0x30A56D8A_B9C12238
START_TIME, CONTENT = 0x093E6A0A_C5A9467B, 0x8D4B0BE8_7051265C
SIGNAL, STIMULATIONS, UNITS = 0x5BA36127_195FEAE1, 0x6F752DD0_082A321E, 0x6AB26B81_0F8C02F3

Chunks = list[tuple[float, memoryview]]


def recognises(head: bytes) -> bool:
    return head.startswith(b"\x00\x40\xf5\x95") or (head.startswith(b"\x1a\x45\xdf\xa3") and b"OpenViBE" in head)


def read(request: Request) -> list[Recording]:
    streams = _streams(request)
    markers = [marker for chunks in streams[STIMULATIONS] for _, node in chunks for marker in stream.stimulations(node)]
    if len(streams[STIMULATIONS]) > 1:
        markers.sort(key=lambda marker: marker[0])
    if not streams[SIGNAL]:
        return [markers_alone(markers)]
    (_, header), *buffers = request.choose(
        {str(stream_number): chunks for stream_number, chunks in enumerate(streams[SIGNAL], 1)}
    )
    rate, channels = stream.signal_header(header)
    blocks = [(start, block) for start, node in buffers if len(block := stream.matrix(node, len(channels)))]
    if not blocks:
        return [markers_alone(markers)]
    units = [stream.unit(node, len(channels)) for chunks in streams[UNITS][:1] for _, node in chunks[1:2]]
    stamps = np.concatenate([start + np.arange(len(block)) / rate for start, block in blocks])
    signal = Recording(np.concatenate([block for _, block in blocks]), rate, channels, units[0] if units else None)
    return stamped_recordings(signal, stamps, [MarkerSource("stimulations", markers)], request, is_exact=True)


def _streams(request: Request) -> dict[int, list[Chunks]]:
    """The streams of each type that have any chunks, as (start in seconds, node)."""
    types: list[int] = []
    chunks: dict[int, Chunks] = defaultdict(list)
    try:
        for identifier, payload in nodes(memoryview(read_bytes(request.path))):
            if identifier == FILE_HEADER:
                types = [number(child) for child in children(payload, STREAM_TYPE)]
            elif identifier == CHUNK:
                start = number(find(payload, START_TIME)) / stream.TICKS_PER_SECOND
                chunks[number(find(payload, STREAM_INDEX))].append((start, find(payload, CONTENT)))
    except CutOffError:
        request.warn_of_cut()
    streams: dict[int, list[Chunks]] = defaultdict(list)
    for index, kind in enumerate(types):
        if chunks[index]:
            streams[kind].append(chunks[index])
    return streams
