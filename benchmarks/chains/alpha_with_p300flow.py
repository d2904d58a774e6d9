"""The shipped nodes, with supervision and recovery on."""

import json
import sys
import time
from pathlib import Path

import alpha_work as work

import p300flow
from p300flow.frames import Chunk, Description


class Feed(p300flow.Source):
    outputs = {"out": "signal"}

    arguments: list[str]

    def frames(self):
        yield Description(work.RATE, tuple(map(str, range(work.CHANNELS))), "uV")
        for index, (wait, block) in enumerate(work.due_blocks(*self.arguments)):
            yield None
            time.sleep(wait)
            yield Chunk(index * work.CHUNK, block)


class Drain(p300flow.Sink):
    inputs = {"in": "signal"}

    folder: str

    def process(self, frame, port):
        if isinstance(frame, Chunk):
            for number, powers in enumerate(frame.data, frame.start):
                work.leave(self.folder, number, powers)


if __name__ == "__main__":
    nodes = {
        "feed": {"type": "alpha_with_p300flow:Feed", "arguments": sys.argv[2:]},
        "slow": {"type": "resample", "rate": work.NEW_RATE},
        "filter": {"type": "bandpass", "low": work.LOW, "high": work.HIGH, "order": work.ORDER},
        "alpha": {"type": "band_power", "bands": {"alpha": work.ALPHA}, "window": work.WINDOW, "step": work.STEP},
        "drain": {"type": "alpha_with_p300flow:Drain", "folder": sys.argv[1]},
    }
    graph = Path(sys.argv[1], "graph.json")
    graph.write_text(json.dumps({"version": 1, "nodes": nodes, "edges": [" -> ".join(nodes)]}))
    list(p300flow.run(graph))
