"""What comes with p300flow, by the names that graphs use.

Everything here is named and not imported. So the server depends on none of it, and a process loads only what it runs.
"""

BUILT_IN = {
    "file_source": "p300flow.io.sources.file:FileSource",
    "lsl_source": "p300flow.io.sources.lsl:LslSource",
    "openvibe_source": "p300flow.io.sources.openvibe:OpenVibeSource",
    "simulator": "p300flow.io.sources.simulator:Simulator",
    "channels": "p300flow.signal.channels:Channels",
    "bandpass": "p300flow.signal.bandpass:Bandpass",
    "notch": "p300flow.signal.notch:Notch",
    "reference": "p300flow.signal.reference:Reference",
    "decimator": "p300flow.signal.decimator:Decimator",
    "resample": "p300flow.signal.resample:Resample",
    "merge": "p300flow.signal.merge:Merge",
    "regression": "p300flow.signal.regression:Regression",
    "band_power": "p300flow.signal.band_power:BandPower",
    "matrix": "p300flow.io.matrix.node:Matrix",
    "standardiser": "p300flow.decoding.features.standardiser:Standardiser",
    "epocher": "p300flow.decoding.epocher:Epocher",
    "baseline": "p300flow.decoding.epochs.baseline:Baseline",
    "reject": "p300flow.decoding.epochs.reject:Reject",
    "average": "p300flow.decoding.epochs.average:Average",
    "xdawn": "p300flow.decoding.features.xdawn:Xdawn",
    "subspace": "p300flow.decoding.features.subspace:Subspace",
    "gmdh": "p300flow.decoding.features.gmdh:Gmdh",
    "lda": "p300flow.decoding.scorers.lda:Lda",
    "svm": "p300flow.decoding.scorers.svm:Svm",
    "blda": "p300flow.decoding.scorers.blda:Blda",
    "toeplitz": "p300flow.decoding.scorers.toeplitz:Toeplitz",
    "blend": "p300flow.decoding.scorers.blend:Blend",
    "sklearn": "p300flow.decoding.scorers.sklearn:Sklearn",
    "onnx": "p300flow.decoding.scorers.onnx:Onnx",
    "combiner": "p300flow.decoding.scorers.combiner:Combiner",
    "voter": "p300flow.decoding.voter:Voter",
    "command": "p300flow.io.commands.nodes:Command",
    "command_source": "p300flow.io.commands.nodes:CommandSource",
    "lsl_sink": "p300flow.io.sinks.lsl:LslSink",
    "openvibe_sink": "p300flow.io.sinks.openvibe:OpenVibeSink",
    "udp_sink": "p300flow.io.sinks.udp:UdpSink",
    "recorder": "p300flow.io.sinks.recorder:Recorder",
    "console": "p300flow.io.sinks.console:Console",
}
# Attached by flags, and so not for graph files.
LEARNER = "p300flow.io.sinks.learner:RecordingLearner"

# The words that a port may give in place of its frames' classes.
PORT_KINDS = {
    "signal": "p300flow.server.ports:SIGNAL",
    "events": "p300flow.trials.ports:EVENTS",
    "epochs": "p300flow.trials.ports:EPOCHS",
    "scores": "p300flow.trials.ports:SCORES",
    "decisions": "p300flow.trials.ports:DECISIONS",
}

# The modules that each extra installs.
EXTRAS = {
    "sklearn": ("sklearn", "skops"),
    "onnx": ("onnxruntime",),
    "svm": ("sklearn",),
    "report": ("jinja2", "matplotlib", "mne"),
    "formats": ("mne",),
    "monitor": ("flask", "prometheus_client", "waitress"),
    "speller": ("pygame", "platformdirs", "pyttsx3", "filelock", "py3langid", "soundfile"),
    "amplifier": ("brainflow",),
    "estimators": ("sklearn",),
    "neural": ("torch", "transformers"),
    "dask": ("distributed",),
}

# The topics of findings, in the order in which they are shown: a cause before its effects. Any others come last.
TOPICS = (
    "progress",
    "eeg",
    "nan",
    "markers",
    "amplitude",
    "electrodes",
    "noise",
    "calibration",
    "montage",
    "settings",
    "delay",
    "letters",
    "language",
    "recording",
)
# What is found, and found to be over, with nothing flashing. A front end that stopped for the rest would wait for ever.
LASTING_TOPICS = ("progress", "eeg", "amplitude", "electrodes")
