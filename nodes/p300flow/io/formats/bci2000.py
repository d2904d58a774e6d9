"""BCI2000 .dat files."""

import re
from urllib.parse import unquote

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.request import Request
from p300flow.io.formats.states import flash_onsets, speller_events, trials_by_pause, trials_by_phase
from p300flow.server.errors import InputError
from p300flow.server.files import read_bytes
from p300flow.signal.montage import MICROVOLTS, name_channels, parse_unit
from p300flow.trials.frames import Event
from p300flow.trials.layout import MAX_CELLS, Layout, unnamed_layout
from p300flow.trials.recording import MAX_CHANNELS, Recording

SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)")


def recognises(head: bytes) -> bool:
    return head.startswith((b"HeaderLen=", b"BCI2000V="))


def read(request: Request) -> list[Recording]:
    content = read_bytes(request.path)
    first = dict(re.findall(r"(\w+)=\s*(\S+)", content[:200].split(b"\n")[0].decode("latin-1").lower()))
    header_length, n_channels = int(first["headerlen"]), int(first["sourcech"])
    state_length = int(first.get("statevectorlen") or first["statevectorlength"])
    sample_type = first.get("dataformat", "int16")
    if sample_type not in SAMPLE_TYPES:
        raise InputError(f"its samples are {sample_type}, which is none of {', '.join(SAMPLE_TYPES)}")
    if not (0 < n_channels <= MAX_CHANNELS and 0 <= state_length < 1 << 20 and header_length > 0):
        raise InputError(f"its header gives {n_channels} channels and {state_length} bytes of states")
    record = np.dtype([("eeg", SAMPLE_TYPES[sample_type], (n_channels,)), ("states", "u1", (state_length,))])
    n_times, surplus = divmod(len(content) - header_length, record.itemsize)
    if n_times < 1:
        raise InputError("it is cut off before its first sample")
    if surplus:
        request.warn_of_cut()
    records = np.frombuffer(content, record, n_times, header_length)

    header = content[:header_length].decode("latin-1")
    parameters = {
        name: values.split(" //")[0].split()
        for name, values in re.findall(r"^\S+ \w+ (\w+)= ?(.*)$", header, re.MULTILINE)
    }
    places = {
        name: (int(bits), 8 * int(byte) + int(bit))
        for name, bits, byte, bit in re.findall(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", header, re.MULTILINE)
    }
    number, unit = _quantity(parameters["SamplingRate"][0])
    rate = number * (1000 if unit.lower() == "khz" else 1)
    signal = _microvolts(records["eeg"], parameters)
    labels = _entries(parameters.get("ChannelNames", ["0"]))[:n_channels]
    channels = name_channels([*map(_text, labels), *[None] * (n_channels - len(labels))])
    wanted = ("StimulusCode", "StimulusBegin", "StimulusType", "PhaseInSequence", "Flashing")
    states = {
        name: _state(records["states"], *places[name])
        for name in places
        if name in wanted or name.startswith("FlashChar")
    }
    layout = _layout(parameters, re.findall(r"^\S+ int (\w+)=", header, re.MULTILINE))
    return [Recording(signal, rate, channels, "uV", _events(request, layout, states, rate))]


def _events(request: Request, own: Layout | None, states: dict[str, Array], rate: float) -> tuple[Event, ...]:
    layout = request.grid(own) if own else request.layout
    if layout is None or "StimulusCode" not in states:
        return ()
    codes = states["StimulusCode"]
    onsets = flash_onsets(codes, states.get("StimulusBegin", states.get("Flashing")))
    phase = states.get("PhaseInSequence")
    trials = trials_by_pause(onsets, rate) if phase is None else trials_by_phase(phase)
    # The checkerboard paradigm lights cells that lie in no line, and lists them from 1.
    listed = [values for name, values in states.items() if re.fullmatch(r"FlashChar\d+", name) and values.any()]
    if any(values.max() > len(layout.symbols) for values in listed):
        raise InputError(f"its FlashChar states name a cell outside the {layout.rows} by {layout.columns} grid")

    def cells_at(onset: int) -> tuple[int, ...]:
        if listed:
            return tuple(sorted({int(values[onset]) - 1 for values in listed} - {-1}))
        return layout.line(int(codes[onset]), rows_first=True)

    return speller_events(
        layout,
        rate,
        trials,
        onsets,
        cells_at,
        states.get("StimulusType"),
        n_times=len(codes),
    )


def _layout(parameters: dict[str, list[str]], scalars: list[str]) -> Layout | None:
    if "NumMatrixRows" not in parameters or "NumMatrixColumns" not in parameters:
        return None
    # Old headers have one number, and then its default and its limits. New ones have a list.
    rows, columns = (
        int(parameters[name][0] if name in scalars else _entries(parameters[name])[0])
        for name in ("NumMatrixRows", "NumMatrixColumns")
    )
    if not 2 <= rows * columns <= MAX_CELLS:
        raise InputError(f"its header gives a grid of {rows} by {columns}")
    table = parameters.get("TargetDefinitions")
    if not table:
        return unnamed_layout(rows, columns)
    _, rest = _dimension(table)
    width, cells = _dimension(rest)
    if cells[:2] == ["{", "matrix"]:
        raise InputError("it holds nested speller menus, and only a single grid can be read")
    symbols = [_text(cell) for cell in cells[: rows * columns * width : width]]
    return Layout(tuple(symbols), columns) if len(symbols) == rows * columns else unnamed_layout(rows, columns)


def _microvolts(raw: Array, parameters: dict[str, list[str]]) -> Array:
    n_channels = raw.shape[1]
    gains, offsets = np.ones(n_channels), np.zeros(n_channels)
    for channel, entry in enumerate(_entries(parameters.get("SourceChGain", ["0"]))[:n_channels]):
        number, unit = _quantity(entry)
        gains[channel] = number * MICROVOLTS[parse_unit(unit) or "uV"]
    for channel, entry in enumerate(_entries(parameters.get("SourceChOffset", ["0"]))[:n_channels]):
        offsets[channel] = _quantity(entry)[0]
    signal: Array = (raw - offsets) * gains
    return signal


def _state(vectors: Array, n_bits: int, first_bit: int) -> Array:
    """One state's value at each sample, from the (n_times, n_bytes) state vectors."""
    value = np.zeros(len(vectors), dtype=np.int64)
    for shift, byte in enumerate(range(first_bit // 8, (first_bit + n_bits + 7) // 8)):
        value |= vectors[:, byte].astype(np.int64) << 8 * shift
    return value >> first_bit % 8 & (1 << n_bits) - 1


def _dimension(words: list[str]) -> tuple[int, list[str]]:
    """A size, written as a number or as a list of labels in braces, and the words after it."""
    if words[0] == "{":
        closing = words.index("}")
        return closing - 1, words[closing + 1 :]
    return int(words[0]), words[1:]


def _entries(words: list[str]) -> list[str]:
    size, rest = _dimension(words)
    return rest[:size]


def _quantity(word: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(word)
    if not match:
        raise InputError(f"its header has {word!r} where a number belongs")
    return float(match[1]), match[2]


def _text(word: str) -> str:
    if word == "%":
        return ""
    word = word.replace("%%", "%25")
    try:
        return unquote(word, errors="strict")
    except UnicodeDecodeError:
        return unquote(word, encoding="latin-1")
