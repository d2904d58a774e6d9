"""Rebuilds docs/papers.md: the papers' claims beside what their methods give here."""

import logging
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
from joblib import Parallel, delayed

from cohorts import AKIMPECH, akimpech
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.evaluation.person import evaluate_person
from p300flow.evaluation.sensors import CriterionName, rank_sensors
from p300flow.io.people import PersonEntry
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.graph.registry import NodeSpec
from people import PEOPLE

PAGE = Path(__file__).resolve().parents[1] / "docs" / "papers.md"
AS_PUBLISHED = {"filter.zero_phase": True}
# The back of the head and the front: for iib, and for the Akimpech people.
BACK = ["P7", "P3", "Pz", "P4", "P8", "PO7", "POz", "PO8", "O1", "O2"], ["Pz", "PO7", "Oz", "PO8"]
FRONT = ["Fp1", "Fp2", "AF3", "AF4", "F7", "F3", "Fz", "F4", "F8", "FCz"], ["Fz", "C3", "Cz", "C4"]
CRITERIA = get_args(CriterionName)
XDAWNS = (("none", 4), *((variant, count) for count in (1, 4, 8) for variant in ("mono", "multi")))


def recordings(name):
    if name in AKIMPECH:
        return akimpech(name)
    return PersonEntry(PEOPLE[name].calibration, PEOPLE[name].test, test_text=PEOPLE[name].text).load()


def measure(graph, name, channels=None, sizes=()):
    logging.disable()
    return evaluate_person(name, "", graph, *recordings(name), channels, sizes)


def mean_over(names, measure_one):
    """measure_one gives a row of figures for each of some titles."""
    people = Parallel(-1)(delayed(measure_one)(name) for name in names)
    return {title: np.mean([person[title] for person in people], axis=0) for title in people[0]}


def table(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def verdicts(judge, groups):
    judged = [judge(figures) for figures in groups.values()]
    rows = [(claim, *("holds" if claims[claim] else "does not hold" for claims in judged)) for claim in judged[0]]
    return table(["The paper's claim", *groups], rows)


def wrong_letters_2007(name):
    whole, which = load_graph("rivet-2007", AS_PUBLISHED), name in AKIMPECH
    unfiltered = {"spatial": NodeSpec("xdawn", {"variant": "none"})}
    cases = {
        "All the channels": (unfiltered, None),
        "Those at the back": (unfiltered, BACK[which]),
        "Those at the front": (unfiltered, FRONT[which]),
        "1 component": ({"spatial": NodeSpec("subspace", {"components": 1})}, None),
        "3 components": ({}, None),
        "3 components, with `score.cost=0.001`": ({"score": NodeSpec("svm", {"cost": 0.001})}, None),
        "3 components, with BLDA": ({"score": NodeSpec("blda")}, None),
        "3 of xDAWN's components": ({"spatial": NodeSpec("xdawn", {"components": 3})}, None),
    }
    results = {
        title: measure(Graph(whole.specs | nodes, whole.feeds), name, kept) for title, (nodes, kept) in cases.items()
    }
    return {title: [1 - row.accuracy for row in result.by_repetitions[:5]] for title, result in results.items()}


def subspace_2007():
    def judge(wrong):
        everything, back, front, one, three = errors = [shares.mean() for shares in wrong.values()][:5]
        return {
            "Sensors at the back do better than all of them": back < everything,
            "Sensors at the front do worst": front == max(errors),
            "One component does better than any set of sensors": one < min(everything, back),
            "Three components do best": three == min(errors),
        }

    groups = {"iib": mean_over(["iib"], wrong_letters_2007), "Akimpech": mean_over(AKIMPECH, wrong_letters_2007)}
    published = [f"{one / 31:.0%}, {three / 31:.0%}" for one, three in ((20, 9), (16, 7), (27, 22), (9, 3), (6, 2))]
    rows = [
        (title, paper, *(f"{wrong[title][0]:.0%}, {wrong[title][2]:.0%}" for wrong in groups.values()))
        for title, paper in zip(groups["iib"], [*published, "", "", ""], strict=True)
    ]
    fitting, labelled, *_ = cut_epochs(load_graph("rivet-2007", AS_PUBLISHED), recordings("iib")[0])
    alike = np.abs(np.corrcoef(fitting.examples_at("score", labelled).values.reshape(-1, 3).T)[0])
    return f"""## Rivet and Souloumiac 2007, Table 1

The table gives the share of wrong letters after one repetition, and after three. The paper used iib's data set,
with 39 letters to train on where we have 12. The sets of sensors are our own choice. For iib, the back is
{" ".join(BACK[0])}, and the front is {" ".join(FRONT[0])}.
For the Akimpech people they are {" ".join(BACK[1])}, and {" ".join(FRONT[1])}.
Claims are judged on the mean over one to five repetitions.

{table(["", "The paper", *groups], rows)}

{verdicts(judge, groups)}

Three components do badly on iib because of how the subspace and the SVM combine. The paper's algorithm makes the
filters orthogonal, but not their outputs: the second and third components correlate with the first by
{alike[1]:.2f} and {alike[2]:.2f}. So they add little, and an SVM at the usual cost of 1 overfits the small
differences between them. The last three rows show that either a stronger penalty or uncorrelated components removes
the loss. The graph keeps the cost of 1, since the paper did not tune it."""


def right_letters_2008(name):
    settings = {case: AS_PUBLISHED | {"spatial.variant": case[0], "spatial.components": case[1]} for case in XDAWNS}
    results = {case: measure(load_graph("rivet-2008", settings[case]), name, sizes=(2, 3)) for case in XDAWNS}
    return {case: [size.accuracy[0] for size in result.by_calibration] for case, result in results.items()}


def xdawn_2008():
    def judge(right):
        return {
            "With one component, multi beats mono": (right["multi", 1] > right["mono", 1]).all(),
            "Four components beat no filter": (right["multi", 4] > right["none", 4]).all(),
            "With four, multi and mono are within 2 points": (abs(right["multi", 4] - right["mono", 4]) < 0.02).all(),
            "More than four components bring nothing": (right["multi", 8] <= right["multi", 4]).all(),
            "More calibration letters help": all(shares[-1] > shares[0] for shares in right.values()),
        }

    groups = {"Other labs": mean_over(PEOPLE, right_letters_2008), "Akimpech": mean_over(AKIMPECH, right_letters_2008)}
    rows = [
        (
            variant,
            "all channels" if variant == "none" else count,
            *(", ".join(f"{share:.0%}" for share in right[variant, count]) for right in groups.values()),
        )
        for variant, count in XDAWNS
    ]
    return f"""## Rivet et al. 2008, Figure 3

The table gives the share of right letters after one repetition, when calibrating on two letters, on three, and on all
that there are. A claim must hold for all three. The paper had three people with 29 channels. Most of ours have 8 or
10, which leaves a spatial filter less to do.

{table(["Variant", "Components", *groups], rows)}

{verdicts(judge, groups)}"""


def aucs_2011(name, count):
    graph, calibration = load_graph("cecotti-2011"), recordings(name)[0]
    kept = {criterion: rank_sensors(graph, calibration, criterion).ranking[:count] for criterion in CRITERIA}
    return {title: measure(graph, name, channels).auc for title, channels in (kept | {"all": None}).items()}


def sensors_2011():
    def judge(auc):
        plain = [name for name in CRITERIA if not name.endswith("-filtered")]
        return {
            "Each criterion does better with spatial filters": all(
                auc[f"{name}-filtered"] > auc[name] for name in plain
            ),
            "Filtered SSNR is within 0.01 of the best": auc["ssnr-filtered"] > max(map(auc.get, CRITERIA)) - 0.01,
            "Speller accuracy is the worst criterion of each kind": all(
                auc[f"speller-accuracy{kind}"] == min(auc[name + kind] for name in plain) for kind in ("", "-filtered")
            ),
            "So few sensors lose at most 0.04": auc["ssnr-filtered"] >= auc["all"] - 0.04,
        }

    groups = {
        "iib, 8 of 64": mean_over(["iib"], partial(aucs_2011, count=8)),
        "Akimpech, 4 of 10": mean_over(AKIMPECH, partial(aucs_2011, count=4)),
    }
    titles = {criterion: f"`{criterion}`" for criterion in CRITERIA} | {"all": "All the sensors"}
    rows = [(title, *(f"{auc[key]:.3f}" for auc in groups.values())) for key, title in titles.items()]
    return f"""## Cecotti et al. 2011, Figure 1

The table gives the AUC with the sensors that each criterion keeps. The paper shows right letters after ten
repetitions, but our people get nearly all of those right with any criterion. The band pass is causal here.

{table(["Criterion", *groups], rows)}

{verdicts(judge, groups)}"""


def gmdh_auc(name):
    return measure(load_graph("gmdh-lda", AS_PUBLISHED), name).auc


def gmdh_poster():
    aucs = Parallel(-1)(delayed(gmdh_auc)(name) for name in (*PEOPLE, *AKIMPECH))
    row = ["AUC", *(f"{auc:.3f}" for auc in (*aucs[: len(PEOPLE)], np.mean(aucs[len(PEOPLE) :])))]
    return f"""## The GMDH poster

There is no published figure here to compare with. The columns are the people of other labs, and then Akimpech.

{table(["", *PEOPLE, "Akimpech"], [row])}"""


INTRODUCTION = """# The papers

p300flow ships the methods of four papers as graphs. This page sets what the papers claim beside what the graphs give on
[our recordings](benchmarks.md#recordings). `python benchmarks/papers.py` writes it. Nothing is fitted on test letters.
*iib* is the one person of BCI Competition II's set IIb, with 64 electrodes. They have only six test letters, so
differences of a few points are noise. *Akimpech* is the mean over 13 people with ten electrodes, and *other labs*
that over six more people, iib among them.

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
