import http.client
import json
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from p300flow.server.frames import Chunk


def write_graph(folder, name="graph.json", **content):
    path = folder / name
    path.write_text(json.dumps({"version": 1, **content}))
    return path


def recipe_graph(folder, heading):
    """The first graph under that heading of docs/signals.md, as a file."""
    section = (Path(__file__).parents[1] / "docs/signals.md").read_text("utf-8").split(f"## {heading}")[1]
    (path := folder / "recipe.json").write_text(section.split("```json")[1].split("```")[0])
    return path


def simulated_graph(folder, nodes=None, edges=(), **simulator):
    """The default decoder on the simulated person of the `model` fixture."""
    source = {"type": "simulator", "sitting": 1, **simulator}
    return write_graph(folder, extends="default", nodes={"eeg": source, **(nodes or {})}, edges=list(edges))


def then_rest(recording, *, seconds=900):
    """The amplifier goes on after the last letter, with the same signal again."""
    there_and_back = np.concatenate((recording.signal, recording.signal[::-1]))
    return replace(recording, signal=np.resize(there_and_back, (256 * seconds, len(recording.channels))))


def feed(node, frames, port="in"):
    return [output for frame in frames for output in node.process(frame, port)]


def chunks(signal, sizes, start=0):
    """The signal in read-only chunks whose sizes cycle through `sizes`."""
    signal = signal.copy()
    signal.flags.writeable = False
    edges = np.cumsum(np.resize(sizes, len(signal) * len(sizes)))
    edges = [0, *edges[edges < len(signal)].tolist()]
    return [Chunk(start + edge, part) for edge, part in zip(edges, np.split(signal, edges[1:]), strict=True)]


def joined(frames):
    return np.concatenate([frame.data for frame in frames if isinstance(frame, Chunk)])


def text_of(decisions):
    return "".join(decision.symbol or "-" for decision in decisions)


def assert_refused(command, *phrases):
    """Bad input gets status 2 and one message."""
    assert command.status == 2, command.err
    assert "Traceback" not in command.err
    assert command.err.count("error: ") == 1, command.err
    for phrase in phrases:
        assert phrase in command.err


def get(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def kill_and_await(run, name, number=None):
    times = run.err.count(f"[{name}] running again")
    node = run.nodes()[name]
    node.send_signal(number) if number else node.kill()
    run.wait_for_log(f"[{name}] running again", times + 1)
