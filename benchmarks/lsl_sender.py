"""An amplifier and a front end on LSL, made of pylsl alone. By default it behaves like OpenViBE's server.

It is given a session file and options as JSON. It prints each reply that it hears, and logs its progress.
At the end it saves, beside the session file, the LSL time at which it began to push each block.
"""

import json
import sys
import threading
import time

import numpy as np
import pylsl

DEFAULTS = {
    "signal": "openvibeSignal",
    "markers": "openvibeMarkers",
    "replies": "p300flow",
    "signal_type": "signal",
    "marker_format": "int32",
    "source_id": "",
    "unit": "unknown",
    "speed": 12,
    "block": 32,
    # Push a block's samples one by one.
    "singly": False,
    # Added to the LSL clock; "zero" counts from the start, and "arrival" leaves stamping to liblsl.
    "signal_clock": 0,
    "marker_clock": 0,
    "jitter": 0,
    # Seconds of signal to begin at, and to fall silent at.
    "begin": 0,
    "end": None,
    # Wait for a line on standard input that gives the Unix time at which to start.
    "cue": False,
}


def say(message):
    print(message, file=sys.stderr, flush=True)


def open_outlets(options, session):
    outlets = {}
    if options["signal"]:
        labels = session["channels"].tolist()
        shape = (len(labels), float(session["rate"]), "float32", options["source_id"])
        info = pylsl.StreamInfo(options["signal"], options["signal_type"], *shape)
        info.set_channel_labels(labels)
        info.set_channel_types(options["signal_type"])
        info.set_channel_units(options["unit"])
        outlets["signal"] = pylsl.StreamOutlet(info)
    if options["markers"]:
        info = pylsl.StreamInfo(options["markers"], "Markers", 1, 0, options["marker_format"], "")
        outlets["markers"] = pylsl.StreamOutlet(info)
    return outlets


def listen(name):
    (info,) = pylsl.resolve_byprop("name", name)
    inlet = pylsl.StreamInlet(info)
    inlet.open_stream()
    say(f"replies are {info.type()}")

    def print_replies():
        while True:
            sample, stamp = inlet.pull_sample()
            print(json.dumps({"reply": sample[0], "stamp": stamp, "heard": pylsl.local_clock()}), flush=True)

    threading.Thread(target=print_replies, daemon=True).start()


def push_block(outlet, samples, stamps, options):
    if options["singly"]:
        for sample, stamp in zip(samples.tolist(), stamps, strict=True):
            outlet.push_sample(sample, stamp)
    else:
        outlet.push_chunk(samples, 0.0 if options["signal_clock"] == "arrival" else stamps)


def play(options, session, outlets, began):
    signal, rate, block = session["signal"].astype(np.float32), float(session["rate"]), options["block"]
    markers = [
        own for own in zip(session["onsets"], session["values"].tolist(), strict=True) if own[0] >= options["begin"]
    ]
    origins = {
        key: 0 if clock in ("zero", "arrival") else began + clock - options["begin"]
        for key, clock in (("signal", options["signal_clock"]), ("markers", options["marker_clock"]))
    }
    random, pushed = np.random.default_rng(0), []
    end = len(signal) if options["end"] is None else round(options["end"] * rate)
    for start in range(round(options["begin"] * rate), end, block):
        stop = min(start + block, len(signal))
        due = began + (stop / rate - options["begin"]) / options["speed"] + random.uniform(0, options["jitter"])
        stamps = (origins["signal"] + np.arange(start, stop) / rate).tolist()
        time.sleep(max(0, due - pylsl.local_clock()))
        if "signal" in outlets:
            pushed.append(pylsl.local_clock())
            push_block(outlets["signal"], signal[start:stop], stamps, options)
        while markers and markers[0][0] < stop / rate and "markers" in outlets:
            onset, value = markers.pop(0)
            sample = [value if options["marker_format"] == "string" else int(value)]
            outlets["markers"].push_sample(sample, origins["markers"] + onset)
    return pushed


def main(path, settings):
    options, session = DEFAULTS | json.loads(settings), dict(np.load(path))
    if options["replies"]:
        listen(options["replies"])
    outlets = open_outlets(options, session)
    say("published")
    for outlet in outlets.values():
        outlet.wait_for_consumers(1e6)
    say("connected")
    delay = float(sys.stdin.readline()) - time.time() if options["cue"] else 0
    began = pylsl.local_clock() + delay
    say(f"began at {began!r}")
    np.save(f"{path}.pushed.npy", play(options, session, outlets, began))
    say("finished")
    sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
