"""Right characters a minute of everyday sentences: with a language, with words as cells, and with planned flashes.

Nothing is fitted on the sentences. Rows and columns use real EEG, and planned flashes are a simulation.
"""

import logging
import math
import subprocess
import sys
import time
from itertools import pairwise
from string import ascii_lowercase

import numpy as np
from joblib import Parallel, delayed

import p300flow
from cohorts import AKIMPECH, akimpech, panel_days
from p300flow.cli.tables import as_table
from p300flow.decoding.language.model import neural_model
from p300flow.decoding.language.prior import symbol_prior
from p300flow.speller.window.settings_file import parse_settings
from p300flow.text.editor import after
from p300flow.text.words import whole_words
from p300flow.trials.frames import Decision
from p300flow.trials.layout import Layout
from people import DATA, IDLE_RUNS, idle_panel
from shared_languages import shared_language, shared_neural_words, sharing_languages
from typist import LETTERS_ONLY, N_WORDS, SIDE, Responses, Typist, Way, next_symbol

SENTENCES_EACH, SENTENCES_SINGLY = 30, 10
# By their calibration's AUC.
WEAKEST = ("akimpech-07", "akimpech-23", "akimpech-15", "akimpech-05")
ENGLISH, NEURAL, BASELINE = {"language": "english"}, {"language": "neural"}, "english-basic"
WAYS = {
    "no language": Way({}),
    BASELINE: Way({"language": "english-basic"}),
    "english": Way(ENGLISH),
    "word cells": Way(ENGLISH, True),
    "word cells, fastest": Way({**ENGLISH, "confidence": "fastest"}, True),
    "neural, word cells": Way(NEURAL, True),
    "simulated: english-basic": Way({"language": "english-basic"}, False, "drawn"),
    "simulated: word cells": Way(ENGLISH, True, "drawn"),
    "simulated: word cells, planned": Way(ENGLISH, True, "planned"),
    "simulated: word cells, planned, fastest": Way({**ENGLISH, "confidence": "fastest"}, True, "planned"),
    "simulated: neural, word cells, planned": Way(NEURAL, True, "planned"),
}
UNEXPECTED_WAYS = ("no language", BASELINE, "word cells", "neural, word cells", "simulated: word cells, planned")
NAMES = ["szczecin", "oaxaca", "riluzole", "llandudno", "tianjin", "baclofen", "mbabane", "eindhoven"]


def sentences():
    return (DATA / "text" / "aac-sentences.txt").read_text("utf-8").strip().split("\n")


def measure_language(name, texts):
    """Bits: of the language alone, and of the prior on a 6 by 6 grid. Then selections. Each sentence stands alone."""
    language, grid, alphabet = shared_language(name), Layout(LETTERS_ONLY, SIDE), [*ascii_lowercase, " "]
    model = neural_model(name) and shared_neural_words(neural_model(name), len(language.lexicon.words), waits=True)

    def neural(text):
        return model and model.probabilities(whole_words(text.lower()))

    bits = bits_on_grid = n_selections = 0
    for sentence in texts:
        for place, character in enumerate(sentence):
            cell, text = alphabet.index(character), sentence[:place]
            bits -= math.log2(language.forecast(text, (), neural(text)).next_character(alphabet)[0][cell])
            bits_on_grid -= math.log2(symbol_prior(language, text, grid, neural=neural(text))[cell])
        text, passed_over = "", []
        while text.lower().rstrip() != sentence:
            offered = language.forecast(text, passed_over, neural(text)).completions(N_WORDS)
            symbol, is_word = next_symbol(text, sentence, offered)
            text, n_selections = after(text, symbol, is_word=is_word), n_selections + 1
            passed_over = [] if text.endswith(" ") else passed_over + offered
    return bits, bits_on_grid, n_selections


def show_language():
    texts, rows = sentences(), []
    for name in ("english-basic", "english", "neural"):
        totals = np.sum(Parallel(2)(delayed(measure_language)(name, texts[half::2]) for half in (0, 1)), axis=0)
        rows.append((name, *(f"{total / sum(map(len, texts)):.3f}" for total in totals)))
    print(as_table((f"{len(texts)} sentences", "bits a character", "on the grid", "selections a character"), rows))


def typed(responses, way, texts, seed):
    typist = Typist(responses, way, np.random.default_rng(seed))
    for text in texts:
        typist.type(text)
    return 60 * typist.n_right / typist.now, typist.selections, typist.n_right == sum(map(len, texts))


def measure_person(number):
    with sharing_languages():
        return type_in_every_way(number)


def type_in_every_way(number):
    logging.disable()
    calibration, test = akimpech(AKIMPECH[number])
    model = p300flow.train(calibration)
    responses, own = Responses(test, model), sentences()[number :: len(AKIMPECH)][:SENTENCES_EACH]
    codes = ["".join(code) for code in np.random.default_rng(number).choice([*ascii_lowercase], (8, 6))]
    results = {("sentences", title): typed(responses, way, own, number) for title, way in WAYS.items()}
    for kind, texts in (("names", NAMES), ("codes", codes)):
        results |= {(kind, title): typed(responses, WAYS[title], texts, number) for title in UNEXPECTED_WAYS}
    return model.estimate.auc, results


def show_speed():
    measured = Parallel(-1)(delayed(measure_person)(number) for number in range(len(AKIMPECH)))
    people = [results for _, results in sorted(measured, key=lambda person: person[0])]
    weakest, rows = slice(len(people) // 3), []
    for kind, title in people[0]:
        speeds, baseline = (np.array([person[kind, way][0] for person in people]) for way in (title, BASELINE))
        selections = [selection for person in people for selection in person[kind, title][1]]
        ratios = (
            f"{speeds[group].mean():.1f}" + f" ({speeds[group].mean() / baseline[group].mean():.2f})"
            for group in (slice(None), weakest)
        )
        flashes, wrong = np.mean(
            [
                (selection.flashes, selection.probability is not None and not selection.is_right)
                for selection in selections
            ],
            axis=0,
        )
        unfinished = sum(not person[kind, title][2] for person in people)
        rows.append((f"{kind}, {title}", *ratios, f"{flashes:.1f}", f"{wrong:.1%}", unfinished))
    columns = ("a minute (times english-basic)", "weakest third", "flashes", "wrong", "people who gave up on any")
    print(as_table(("right characters", *columns), rows))
    gains = [own["sentences", "neural, word cells"][0] / own["sentences", "word cells"][0] for own in people]
    print(f"Each person's speed with neural is from {min(gains):.2f} to {max(gains):.2f} times that with english.")
    rows = []
    for title in ("word cells", "neural, word cells", "simulated: word cells", "simulated: word cells, planned"):
        stated, right = np.array(
            [selection[2:] for person in people for selection in person["sentences", title][1] if selection.probability]
        ).T
        for low, high in pairwise((0, 0.97, 0.99, 1.001)):
            if (inside := (low <= stated) & (stated < high)).any():
                rows.append((title, inside.sum(), f"{stated[inside].mean():.1%}", f"{right[inside].mean():.1%}"))
    print(as_table(("stated confidence", "selections", "stated", "right"), rows))


def panel_sittings():
    """A calibration and test blocks: of one person on three days, and of another."""
    days = panel_days()
    sittings = [(day[: len(day) // 2], day[len(day) // 2 :]) for day in days] + [tuple(map(idle_panel, IDLE_RUNS[1]))]
    return [[[block for block in part if block.trials()[0].target is not None] for part in own] for own in sittings]


def type_singly(sitting, number, settings):
    """Right characters a minute, at the recording's pace and at the speller's. Then flashes, and wrong selections."""
    logging.disable()
    calibration, test = panel_sittings()[number] if sitting == "panel" else akimpech(WEAKEST[number])
    responses, texts = Responses(test, p300flow.train(calibration)), sentences()[number::4][:SENTENCES_SINGLY]
    with sharing_languages():
        speed, selections, _ = typed(responses, Way(settings, True, "singly"), texts, number)
    seconds, flashes = np.mean([selection[:2] for selection in selections], axis=0)
    slower = seconds + flashes * (parse_settings("").single_interval - responses.interval)
    wrong = np.mean([selection.probability is not None and not selection.is_right for selection in selections])
    return speed, speed * seconds / slower, flashes, 100 * wrong


def show_singly():
    rows = []
    for sitting, settings in (("panel", ENGLISH), ("panel", NEURAL), ("weakest at the grid", ENGLISH)):
        figures = np.transpose(Parallel(2)(delayed(type_singly)(sitting, number, settings) for number in range(4)))
        spans = (f"{own.mean():.1f} ({own.min():.1f} to {own.max():.1f})" for own in figures)
        rows.append((f"{sitting}, {settings['language']}", *spans))
    print(
        as_table(
            ("one at a time, simulated", "at the recording's pace", "at the speller's", "flashes", "% wrong"), rows
        )
    )


def decision_microseconds(responses, way):
    """The median time that the voter takes from a deciding score until it has let go of the decision."""
    typist, times = Typist(responses, way, np.random.default_rng(0), is_live=True), []

    def timed(frame):
        began = time.perf_counter()
        heard = list(typist.voter.process(frame, "in"))
        times.extend([time.perf_counter() - began] * any(isinstance(output, Decision) for output in heard))
        return heard

    typist._tell = timed
    for sentence in sentences()[:30]:
        typist.type(sentence)
    return f"{1e6 * np.median(times):.0f}", f"{1e6 * np.quantile(times, 0.99):.0f}"


def show_cost():
    loading = (
        "import psutil, time; from p300flow.decoding.voter import Voter; own = psutil.Process();"
        "before, began = own.memory_info().rss, time.perf_counter(); voter = Voter(language={!r}); voter.open();"
        "voter._suggest(''); after = sum(process.memory_info().rss for process in (own, *own.children()));"
        "print(f'{{time.perf_counter() - began:.2f}} {{(after - before) / 2**20:.0f}}')"
    )
    calibration, test = akimpech(AKIMPECH[0])
    responses, rows = Responses(test, p300flow.train(calibration)), []
    for title in ("no language", BASELINE, "word cells", "neural, word cells"):
        code = loading.format(WAYS[title].settings.get("language"))
        start_up = subprocess.check_output([sys.executable, "-c", code], text=True).split()
        rows.append((title, *start_up, *decision_microseconds(responses, WAYS[title])))
    print(as_table(("", "start-up, s", "MiB", "a decision, microseconds", "99 in 100 within"), rows))


PARTS = {"language": show_language, "speed": show_speed, "singly": show_singly, "cost": show_cost}

if __name__ == "__main__":
    logging.disable()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
