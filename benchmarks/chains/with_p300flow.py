"""The shipped nodes on the shipped runtime, with supervision and recovery on."""

import sys
import time

import work

from p300flow import Sink, Source
from p300flow.frames import Chunk, Description


class Feed(Source):
    outputs = {"out": "signal"}

    arguments: list[str]

    def frames(self):
        feed, names = work.Feed(*self.arguments), tuple(map(str, range(work.CHANNELS)))
        yield Description(work.RATE, names, fitted={"project": {"filters": work.WEIGHTS}})
        for index in range(feed.n_chunks):
            if feed.paced:
                yield None
                time.sleep(feed.wait())
            yield Chunk(index * work.CHUNK, feed.take())
        yield None
        feed.finish()


class Drain(Sink):
    inputs = {"in": "signal"}

    arguments: list[str]

    def open(self):
        self._drain = work.Drain(*self.arguments)

    def process(self, frame, port):
        if isinstance(frame, Chunk):
            self._drain.add(frame.data)
        return ()


if __name__ == "__main__":
    from p300flow.cli.app import make_app
    from p300flow.decoding.running.launch import launch
    from p300flow.server.graph.graph_file import graph_from_document

    # So that the launcher weighs what the command's does.
    command = make_app("run")
    nodes = {
        "feed": {"type": "with_p300flow:Feed", "arguments": sys.argv[1:]},
        "filter": {"type": "bandpass", "low": work.LOW, "high": work.HIGH, "order": work.ORDER},
        # The others only drop samples, which the band pass has made safe.
        "thin": {"type": "decimator", "factor": work.FACTOR, "smoothing": "none"},
        "project": {"type": "xdawn", "components": 4},
        "drain": {"type": "with_p300flow:Drain", "arguments": sys.argv[1:3]},
    }
    if work.IS_ONE_PROCESS:
        nodes = {name: node | {"process": "all"} for name, node in nodes.items()}
    list(launch(graph_from_document({"version": 1, "nodes": nodes, "edges": [" -> ".join(nodes)]}), None, inline=False))
