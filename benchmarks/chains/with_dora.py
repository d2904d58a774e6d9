"""dora-rs, with a Python process for each node. Its queues are long and hold the sender back, or it drops chunks."""

import json
import os
import shlex
import sys
import time
from pathlib import Path

NAMES = ("feed", "filter", "thin", "project", "drain")


def stage(number, arguments):
    import pyarrow
    import work
    from dora import Node

    node, step = Node(), work.make_step(number)
    if number == 0:
        feed = work.Feed(*arguments)
        for _ in range(feed.n_chunks):
            if wait := feed.wait():
                time.sleep(wait)
            node.send_output("out", pyarrow.array(feed.take().ravel()))
        feed.finish()
        return
    drain, n_columns = work.Drain(*arguments[:2]), work.WEIGHTS.shape[1] if number == 4 else work.CHANNELS
    for event in node:
        if event["type"] == "INPUT":
            data = step(event["value"].to_numpy().reshape(-1, n_columns))
            if number == 4:
                drain.add(data)
            else:
                node.send_output("out", pyarrow.array(data.ravel()))


def dataflow(arguments):
    nodes = []
    for number, name in enumerate(NAMES):
        command = shlex.join([str(Path(__file__).resolve()), *arguments, str(number)])
        node = {"id": name, "path": sys.executable, "args": command, "outputs": ["out"]}
        if number:
            queue = {"queue_size": int(arguments[1]), "queue_policy": "backpressure"}
            node["inputs"] = {"in": {"source": f"{NAMES[number - 1]}/out", **queue}}
        nodes.append(node)
    return {"nodes": nodes}


if __name__ == "__main__":
    if len(sys.argv) == 5:
        stage(int(sys.argv[4]), sys.argv[1:4])
    else:
        path, dora = Path(sys.argv[1]) / "dataflow.yml", str(Path(sys.executable).with_name("dora"))
        path.write_text(json.dumps(dataflow(sys.argv[1:])))
        os.execv(dora, [dora, "run", str(path)])
