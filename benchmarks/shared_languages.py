"""Lets the voters of one process share their languages, which saves time and changes no figure."""

from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

from p300flow.decoding.language import lexicons
from p300flow.decoding.language.model import load_language
from p300flow.decoding.language.neural import NeuralWords
from p300flow.decoding.voter import writing


@cache
def shared_language(name):
    return load_language(name)


@cache
def shared_neural_words(model, n_words, *, waits):
    words = NeuralWords(model, n_words, waits=waits)
    # It ends with this process, and not with the first voter.
    words.close = lambda: None
    return words


@contextmanager
def sharing_languages():
    shared = {"load_language": shared_language, "NeuralWords": shared_neural_words}
    with patch.object(lexicons, "CONTEXTS_KEPT", 4096), patch.multiple(writing, **shared):
        yield
