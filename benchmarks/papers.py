"""Rebuilds docs/papers.md: the papers' claims beside what their methods give here."""

import time
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np

from p300flow.evaluation.person import evaluate_person
from p300flow.evaluation.sensors import CriterionName, rank_sensors
from p300flow.graph.graph import Graph
from p300flow.graph.graph_file import load_graph
from p300flow.graph.registry import NodeSpec
from p300flow.learning.people import Person
from p300flow.learning.training import labelled_trials, prepare
from people import PEOPLE

PAGE = Path(__file__).resolve().parents[1] / "docs" / "papers.md"
AS_PUBLISHED = {"filter.zero_phase": True}
BACK = ["P7", "P3", "Pz", "P4", "P8", "PO7", "POz", "PO8", "O1", "O2"]
FRONT = ["Fp1", "Fp2", "AF3", "AF4", "F7", "F3", "Fz", "F4", "F8", "FCz"]


@cache
def recordings(name):
    return Person(PEOPLE[name].calibration, PEOPLE[name].test, test_text=PEOPLE[name].text).load()


def measure(graph, name="iib", channels=None, sizes=()):
    return evaluate_person(name, "", graph, *recordings(name), channels, sizes)


def table(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def verdicts(claims):
    return "\n".join(f"- **{'Agrees' if holds else 'Disagrees'}:** {claim}" for claim, holds in claims.items())


def subspace_2007():
    def graph(components):
        whole = load_graph("rivet-2007", AS_PUBLISHED | {"spatial.components": components or 1})
        unfiltered = {"spatial": NodeSpec("xdawn", {"variant": "none"})}
        return whole if components else Graph(whole.specs | unfiltered, whole.feeds)

    repetitions = (1, 2, 3, 4, 5, 10, 15)
    cases = {
        "All 64 channels": (None, None, (20, 15, 9, 7, 6, 1, 0)),
        "10 at the back": (None, BACK, (16, 10, 7, 2, 1, 1, 0)),
        "10 at the front": (None, FRONT, (27, 24, 22, 19, 19, 12, 10)),
        "1 component": (1, None, (9, 6, 3, 2, 2, 0, 0)),
        "3 components": (3, None, (6, 4, 2, 0, 0, 0, 0)),
    }
    rows, errors = [], []
    for title, (components, channels, published) in cases.items():
        result = measure(graph(components), channels=channels)
        ours = [1 - result.by_repetitions[count - 1].accuracy for count in repetitions]
        errors.append(np.mean(ours[:5]))
        rows.append([title, *(f"{share:.0%} ({count / 31:.0%})" for share, count in zip(ours, published, strict=True))])
    everything, back, front, one, three = errors
    claims = {
        "sensors at the back do better than all 64.": back < everything,
        "sensors at the front do worst.": front == max(errors),
        "one component does better than any set of raw sensors.": one < min(everything, back),
        "three components do best.": three == min(errors),
    }
    return f"""## Rivet and Souloumiac 2007, Table 1

Wrong letters on iib by repetitions, with the paper's in brackets. The paper trained on 39 letters, and its counts
are taken here as shares of the competition's 31 test letters. We hold 6 of the set's 19 runs: 12 letters to train on
and 6 to test. The paper's figure of its subsets is not in our copy, so ours are {" ".join(BACK)} and
{" ".join(FRONT)}. Claims are judged on the mean over 1 to 5 repetitions.

{table(["", *repetitions], rows)}

{verdicts(claims)}"""


def xdawn_2008():
    accuracy = {}
    for variant, components in (("none", 4), *((own, count) for count in (1, 4, 8) for own in ("mono", "multi"))):
        graph = load_graph("rivet-2008", AS_PUBLISHED | {"spatial.variant": variant, "spatial.components": components})
        results = [measure(graph, name, sizes=(2, 3)).by_calibration for name in PEOPLE]
        accuracy[variant, components] = np.mean([[size.accuracy[0] for size in own] for own in results], axis=0)
    rows = [
        [variant, "all channels" if variant == "none" else count, *(f"{share:.1%}" for share in shares)]
        for (variant, count), shares in accuracy.items()
    ]
    claims = {
        "with one component, multi beats mono.": (accuracy["multi", 1] > accuracy["mono", 1]).all(),
        "four components beat no filter.": (accuracy["multi", 4] > accuracy["none", 4]).all(),
        "with four components, multi's advantage is gone (under 2 points).": (
            np.abs(accuracy["multi", 4] - accuracy["mono", 4]) < 0.02
        ).all(),
        "more than four components bring nothing.": (accuracy["multi", 8] <= accuracy["multi", 4]).all(),
        "more calibration letters help.": all(shares[-1] > shares[0] for shares in accuracy.values()),
    }
    return f"""## Rivet et al. 2008, Figure 3

Right letters from one repetition, as the mean over the six people, by calibration letters. The paper had three people
with 29 channels; four of ours have 8, which leaves a spatial filter less to do. A claim must hold in every column.

{table(["Variant", "Components", "2 letters", "3 letters", "All (4 to 30)"], rows)}

{verdicts(claims)}"""


def sensors_2011():
    graph, sizes = load_graph("cecotti-2011"), (2, 4, 8, 16, 32)
    rows, at_eight = [], {}
    for criterion in get_args(CriterionName):
        began = time.monotonic()
        ranking = rank_sensors(graph, recordings("iib")[0], criterion).ranking
        seconds = time.monotonic() - began
        results = [measure(graph, channels=ranking[:size]) for size in sizes]
        at_eight[criterion] = results[sizes.index(8)].auc
        cells = (f"{own.by_repetitions[1].accuracy:.0%}, {own.auc:.3f}" for own in results)
        rows.append([f"`{criterion}`", *cells, f"{seconds:.1f} s"])
    whole = measure(graph)
    plain = [name for name in at_eight if not name.endswith("-filtered")]
    claims = {
        "each criterion does better with spatial filters than without.": all(
            at_eight[f"{name}-filtered"] > at_eight[name] for name in plain
        ),
        "filtered SSNR is as good as any criterion (within 0.01).": at_eight["ssnr-filtered"]
        > max(at_eight.values()) - 0.01,
        "speller accuracy is the worst criterion of each kind.": all(
            at_eight[f"speller-accuracy{kind}"] == min(at_eight[name + kind] for name in plain)
            for kind in ("", "-filtered")
        ),
        "eight sensors lose little (0.04 at most).": at_eight["ssnr-filtered"] >= whole.auc - 0.04,
    }
    return f"""## Cecotti et al. 2011, Figure 1

Right letters after two repetitions, and single-flash AUC, on iib by the number of sensors. All 64 give
{whole.by_repetitions[1].accuracy:.0%} and {whole.auc:.3f}. The paper shows ten repetitions and twenty people; six test
letters of one person would be right at ten nearly throughout, so claims are judged on the AUC with eight sensors.
The filter is causal here. The times are those of a ranking, after the files have been read.

{table(["Criterion", *sizes, "Time"], rows)}

{verdicts(claims)}"""


def gmdh_poster():
    graph = load_graph("gmdh-lda", AS_PUBLISHED)
    fitting, _ = prepare(load_graph("gmdh-lda", {"slow.rate": 32, "epochs.duration": 30 / 32}), recordings("s4")[0])
    examples = fitting.examples_at("select", labelled_trials(fitting))
    began = time.monotonic()
    fitting.graph.nodes["select"].fit(examples)
    seconds = time.monotonic() - began
    results = {name: measure(graph, name) for name in PEOPLE}
    return f"""## The GMDH poster

Our copy gives no figures to compare with. Selecting among {examples.features.shape[1]} features takes {seconds:.1f} s.

{table(["", *results], [["AUC", *(f"{own.auc:.3f}" for own in results.values())]])}"""


INTRODUCTION = """# The papers

`python benchmarks/papers.py` writes this page, from the recordings and on the machine named in
[benchmarks](benchmarks.md). Nothing is fitted on test letters. Accuracy after N repetitions is taken over every block
of N. With so few letters, differences of a few points are noise.

| Graph | Method |
| --- | --- |
| `rivet-2007` | Rivet and Souloumiac, GRETSI 2007: an iterative P300 subspace, and a linear SVM |
| `rivet-2008` | Rivet, Souloumiac, Gibert and Attina, EUSIPCO 2008: xDAWN and BLDA |
| `cecotti-2011` | Cecotti et al., J. Neural Eng. 8(1), 2011: the decoder behind `p300flow sensors` |
| `gmdh-lda` | A poster on an 8-channel wireless speller: GMDH feature selection and LDA |

The shipped graphs filter causally, so that they can run live. `--set filter.zero_phase=true` filters forwards and
backwards as the papers do, and is used below unless a section says otherwise."""


if __name__ == "__main__":
    PAGE.write_text("\n\n".join((INTRODUCTION, subspace_2007(), xdawn_2008(), sensors_2011(), gmdh_poster())) + "\n")
