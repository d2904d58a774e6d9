import json
import logging
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from p300flow.algorithms.missing_samples import constant_runs
from p300flow.algorithms.quality import find_faults, typical_step
from p300flow.cli.describing import without_a_layout
from p300flow.cli.options import Dialect, Files, Json, Layout
from p300flow.decoding.model.model import MODEL, Model
from p300flow.decoding.structure import decoder_nodes
from p300flow.io.formats.reading import read
from p300flow.io.formats.request import SeveralPartsError
from p300flow.server.errors import InputError, pasteable
from p300flow.server.files import read_bytes
from p300flow.server.plain import to_plain
from p300flow.signal.montage import MICROVOLTS, is_eeg
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)

# Microvolts from one sample to the next, in any real EEG.
PLAUSIBLE_STEP = (0.01, 500.0)
MOST_MARKERS_SHOWN = 12


def info(files: Files, layout: Layout = None, dialect: Dialect = None, as_json: Json = False) -> None:
    """Say what recordings or models hold, and what looks wrong with them."""
    for file in files:
        if Path(file).is_file() and re.match(MODEL.beginning, read_bytes(Path(file), 64), re.DOTALL):
            _describe_model(file, as_json)
            continue
        try:
            recordings = read(file, layout, dialect)
        except InputError as error:
            if not isinstance(error.__cause__, SeveralPartsError):
                raise
            log.info("%s has the parts %s", file, " and ".join(error.__cause__.names))
            recordings = [recording for part in error.__cause__.names for recording in read(part, layout, dialect)]
        for recording in recordings:
            facts = _facts(recording, layout)
            print(json.dumps(facts) if as_json else _as_text(facts))


def _describe_model(file: str, as_json: bool) -> None:
    model = Model.load(file)
    montage, decoder = model.montage, {name: model.graph.specs[name].type for name in decoder_nodes(model.graph)}
    if as_json:
        print(json.dumps({"file": file, **to_plain(montage), "decoder": decoder, "estimate": to_plain(model.estimate)}))
        return
    lines = [
        ("model", " -> ".join(decoder.values())),
        ("rate", f"{montage.rate:g} Hz"),
        ("channels", f"{len(montage.channels)}: {', '.join(montage.channels)}"),
        ("unit", montage.unit or "not stated"),
        ("verdict", model.estimate.report()),
        *(("check", warning) for warning in model.estimate.warnings),
    ]
    print(_listed(file, lines))


def _facts(recording: Recording, layout: str | None) -> dict[str, Any]:
    trials = recording.trials()
    labelled = any(trial.target is not None for trial in trials)
    return {
        "file": recording.name,
        "rate": recording.rate if recording.channels else None,
        "channels": recording.channels,
        "unit": recording.unit,
        "samples": len(recording.signal),
        "seconds": recording.duration,
        "dialect": recording.dialect,
        "description": recording.description,
        "markers": dict(Counter(value for _, value in recording.markers).most_common()),
        "grid": [trials[0].layout.rows, trials[0].layout.columns] if trials else None,
        "symbols": trials[0].layout.symbols if trials else None,
        "trials": len(trials),
        "flashes": sum(len(trial.flashes) for trial in trials),
        "targets": recording.target_text() if labelled else None,
        "perhaps": None if trials and trials[0].layout != FLAGS_ONLY else without_a_layout(recording.markers),
        "problems": _problems(recording) + ([recording.why_no_trials] if layout and recording.why_no_trials else []),
    }


def _problems(recording: Recording) -> list[str]:
    signal, names = recording.signal, recording.channels
    problems = [f"{names[fault.channel]} {fault.describe(names)}" for fault in find_faults(signal)]
    problems += [f"{name} is not EEG, so models leave it out" for name in names if not is_eeg(name)]
    if names and (gaps := constant_runs(np.isfinite(signal).sum(axis=1) == 0)):
        problems.append(
            f"{len(gaps)} gaps, of {sum(stop - start for start, stop in gaps) / recording.rate:.2f} s in all"
        )
    step = typical_step(signal) * MICROVOLTS[recording.unit or "uV"]
    if step and not PLAUSIBLE_STEP[0] < step < PLAUSIBLE_STEP[1]:
        problems.append(f"the scale is odd: samples differ by about {step:.2g} uV; is the unit right?")
    problems += {
        f"a trial is unusable: {why}" for event in recording.events if (why := getattr(event, "problem", None))
    }
    return problems


def _as_text(facts: dict[str, Any]) -> str:
    lines, description = [("signal", "none")], facts["description"]
    if facts["channels"]:
        lines = [
            ("rate", f"{facts['rate']:g} Hz"),
            ("channels", f"{len(facts['channels'])}: {', '.join(facts['channels'])}"),
            ("unit", facts["unit"] or "not stated"),
            ("length", f"{facts['seconds']:.1f} s, {facts['samples']} samples"),
        ]
    if facts["grid"]:
        lines += [
            (
                "markers",
                f"--dialect {pasteable(description)}" if description else facts["dialect"] or "the format's own states",
            ),
            ("grid", "{} by {}: ".format(*facts["grid"]) + " ".join(facts["symbols"])),
            ("trials", f"{facts['trials']}, with {facts['flashes']} flashes"),
            ("targets", facts["targets"] or "none"),
        ]
    else:
        lines.append(("trials", "none: it holds no speller run"))
    if facts["markers"] and not facts["grid"]:
        counts = [f"{value[:20]!r} x{count}" for value, count in facts["markers"].items()][:MOST_MARKERS_SHOWN]
        lines.append(("markers", f"{', '.join(counts)}. If those are flash codes, give the symbols with --layout"))
    lines += [("perhaps", facts["perhaps"])] if facts["perhaps"] else []
    lines += [("check", problem) for problem in facts["problems"]]
    return _listed(facts["file"], lines)


def _listed(file: str, lines: list[tuple[str, str]]) -> str:
    return "\n".join([file, *(f"  {name:<9}{value}" for name, value in lines)])
