"""Time and peak memory of reading a file, at a usual length and at ten times that."""

import tempfile
import timeit
import tracemalloc
from pathlib import Path

import edfio
import numpy as np

import p300flow
from live import save, stock_markers
from p300flow.cli.tables import as_table
from p300flow.trials.layout import DEFAULT_LAYOUT
from people import DATA


def write_edf(recording, path):
    whole = recording.signal[: len(recording.signal) // 256 * 256]
    signals = [edfio.EdfSignal(own, 256, label=name) for name, own in zip(recording.channels, whole.T, strict=True)]
    notes = [
        edfio.EdfAnnotation(at + n * 1e-7, None, str(code)) for n, (at, code) in enumerate(stock_markers(recording))
    ]
    edfio.Edf(signals, annotations=notes).write(path)


def write_table(recording, path):
    codes = np.zeros(len(recording.signal))
    for layout, flashes, _ in recording.trials():
        codes[[round(own.onset * 256) for own in flashes]] = [
            layout.code(own.cells, rows_first=True) for own in flashes
        ]
    columns = np.column_stack((np.arange(len(codes)) / 256, recording.signal, codes))
    np.savetxt(path, columns, "%.4f", ",", header=",".join(("time", *recording.channels, "marker")), comments="")


def write_dat(recording, path):
    content, header = (DATA / "bci2000/eeg3_1.dat").read_bytes(), 27803
    path.write_bytes(content[:header] + content[header:] * (len(recording.trials()) // 10))


def cost(path):
    arguments = (path, DEFAULT_LAYOUT, "codes" if path.stem.startswith("table") else None)
    assert p300flow.read(*arguments)[0].trials()
    seconds = min(timeit.repeat(lambda: p300flow.read(*arguments), number=1, repeat=3))
    tracemalloc.start()
    p300flow.read(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([path.stat().st_size, seconds, peak])


if __name__ == "__main__":
    recordings, rows = [p300flow.simulate("QUICK_FOX5" * times) for times in (1, 10)], []
    with tempfile.TemporaryDirectory() as folder:
        for name, write in {"xdf": save, "edf": write_edf, "table": write_table, "dat": write_dat}.items():
            paths = [Path(folder, f"{name}-{number}") for number in range(2)]
            for recording, path in zip(recordings, paths, strict=True):
                write(recording, path)
            rows.append((name, *(f"{ratio:.1f}" for ratio in cost(paths[1]) / cost(paths[0]))))
    print(as_table(("times larger", "file", "time", "memory"), rows))
