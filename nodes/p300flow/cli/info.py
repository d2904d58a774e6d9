import json
from typing import Any

from p300flow.cli.options import Files, Json, Layout
from p300flow.core.recording import Recording
from p300flow.formats.reading import read


def info(files: Files, layout: Layout = None, as_json: Json = False) -> None:
    """Say what recordings hold."""
    for file in files:
        for recording in read(file, layout):
            facts = _facts(recording)
            print(json.dumps(facts) if as_json else _as_text(facts))


def _facts(recording: Recording) -> dict[str, Any]:
    trials = recording.trials()
    labelled = any(trial.target is not None for trial in trials)
    return {
        "file": recording.name,
        "rate": recording.rate,
        "channels": recording.channels,
        "unit": recording.unit,
        "samples": len(recording.signal),
        "seconds": recording.duration,
        "grid": [trials[0].layout.rows, trials[0].layout.columns] if trials else None,
        "symbols": trials[0].layout.symbols if trials else None,
        "trials": len(trials),
        "flashes": sum(len(trial.flashes) for trial in trials),
        "targets": recording.target_text() if labelled else None,
    }


def _as_text(facts: dict[str, Any]) -> str:
    lines = {
        "rate": f"{facts['rate']:g} Hz",
        "channels": f"{len(facts['channels'])}: {', '.join(facts['channels'])}",
        "unit": facts["unit"] or "not stated",
        "length": f"{facts['seconds']:.1f} s, {facts['samples']} samples",
        "trials": f"{facts['trials']}, with {facts['flashes']} flashes",
    }
    if facts["grid"]:
        lines["grid"] = "{} by {}: ".format(*facts["grid"]) + " ".join(facts["symbols"])
        lines["targets"] = facts["targets"] or "none"
    else:
        lines["trials"] = "none: it holds no speller run"
    return "\n".join([facts["file"], *(f"  {name:<9}{value}" for name, value in lines.items())])
