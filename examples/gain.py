"""A `command` node that multiplies the signal by its argument. It needs only pyzmq and msgpack."""

import os
import sys
from array import array

import msgpack
import zmq

socket = zmq.Context().socket(zmq.REQ)
socket.connect(os.environ["P300FLOW_ADDRESS"])
frames = []
while True:
    socket.send(msgpack.packb({"token": os.environ["P300FLOW_TOKEN"], "frames": frames}))
    frame = msgpack.unpackb(socket.recv())["frame"]
    if frame["type"] == "Chunk":
        samples = array({"<f8": "d", "<f4": "f", "<i2": "h", "<i4": "i"}[frame["data"]["dtype"]], frame["data"]["data"])
        frame["data"] |= {
            "dtype": "<f8",
            "data": array("d", (value * float(sys.argv[1]) for value in samples)).tobytes(),
        }
    frames = [frame]
