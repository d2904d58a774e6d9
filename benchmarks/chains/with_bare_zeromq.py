"""The least that pyzmq and msgpack can do: no supervision, no recovery and no checks."""

import subprocess
import sys
import time

import msgpack
import numpy as np
import work
import zmq

FIRST_PORT = 7900


def stage(number, arguments):
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inlet.bind(f"tcp://127.0.0.1:{FIRST_PORT + number}")
    outlet.connect(f"tcp://127.0.0.1:{FIRST_PORT + number + 1}")
    feed, drain, step = work.Feed(*arguments), work.Drain(*arguments[:2]), work.make_step(number)
    for _ in range(feed.n_chunks):
        if number == 0:
            if wait := feed.wait():
                time.sleep(wait)
            data = feed.take()
        else:
            shape, content = msgpack.unpackb(inlet.recv())
            data = step(np.frombuffer(content).reshape(shape))
        if number == 4:
            drain.add(data)
        else:
            outlet.send(msgpack.packb((data.shape, data.tobytes())))
    if number == 0:
        feed.finish()
    context.destroy(linger=-1)


if __name__ == "__main__":
    if len(sys.argv) == 5:
        stage(int(sys.argv[4]), sys.argv[1:4])
    else:
        children = [subprocess.Popen([sys.executable, *sys.argv, str(number)]) for number in range(4)]
        stage(4, sys.argv[1:])
        for child in children:
            child.wait()
