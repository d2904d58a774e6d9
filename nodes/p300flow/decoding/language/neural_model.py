"""A causal language model's chances for the words of our lexicon. Run as a program, it serves `neural.py`.

The model only weighs words that the lexicon has, so it cannot make one up.
"""

import json
import os
import queue
import re
import signal
import sys
from contextlib import suppress
from threading import Thread
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.language.lexicons import Lexicon
from p300flow.decoding.language.model import ENGLISH, load_language
from p300flow.text.words import fold, split_context

# Fewer than any small model can read. Only a text in another script comes to so many.
MOST_TOKENS = 512

# These were chosen on benchmarks/everyday_sentences.txt.

# The model's weight in its geometric mean with the trigram.
WEIGHT = 0.8
# Shows the model what kind of text follows. Each message is a further line.
SPEAKER = "\nMe: "
PROMPT = (
    "Short everyday sentences, typed by a person who cannot speak, to family, friends and nurses:",
    *("Good morning.", "Could you help me with this?", "I am not sure.", "Please bring me a towel."),
    *("What do you think?", "My neck is stiff.", "That is very kind.", "I need to lie down."),
    *("Where are we going?", "Get my jacket.", "I like your hat.", "The food was good."),
)


class NeuralModel:
    """name: a model's name at Hugging Face, or a folder."""

    def __init__(self, name: str, lexicon: Lexicon) -> None:
        self._lexicon = lexicon
        self._tokenizer, self._model = load(name)
        # The first token of each word after a space, in small letters and with a capital: (2, n_words).
        n_before = len(self._tokens(["a"])[0])
        self._first_tokens = np.array(
            [
                [tokens[n_before] for tokens in self._tokens([f"a {form(word)}" for word in lexicon.words])]
                for form in (str.lower, str.capitalize)
            ]
        )
        self._cache: Any = None
        self._cached: list[int] = []

    def probabilities(self, context: str) -> Array:
        """Of each word of the lexicon, (n_words,), after messages that stand on a line each."""
        context = fold(context)
        trigram = self._lexicon.probabilities(split_context(context)[0])
        lines = map(self._as_prose, context.split("\n"))
        of_tokens = self._next_token(SPEAKER.join((*PROMPT, *lines)).rstrip(" "))
        # Words that begin with the same token share its probability as the trigram would have it.
        neural = sum(of_tokens[first] * trigram / np.bincount(first, trigram)[first] for first in self._first_tokens)
        mixed: Array = neural**WEIGHT * trigram ** (1 - WEIGHT)
        return np.asarray(mixed / mixed.sum(), np.float32)

    def _as_prose(self, line: str) -> str:
        """With the capitals and apostrophes that a grid leaves out, and that the model is used to."""
        line = re.sub(r"[^\W\d_]+('[^\W\d_]+)?", lambda word: self._lexicon.as_listed(word[0]), " ".join(line.split()))
        return re.sub(r"(^|[.!?] )\w|\bi\b", lambda letter: letter[0].upper(), line)

    def _next_token(self, text: str) -> Array:
        """Only the tokens that differ from the last text's go through the model."""
        tokens = self._tokens([text.encode(errors="replace").decode()])[0][-MOST_TOKENS:]
        n_same = len(os.path.commonprefix([self._cached, tokens[:-1]]))  # noqa: RUF071
        try:
            if n_same < len(self._cached):
                self._cache.crop(n_same - len(self._cached))
        except (AttributeError, RuntimeError):
            # Not every kind of model can go back.
            self._cache, n_same = None, 0
        import torch

        with torch.inference_mode():
            output = self._model(torch.tensor([tokens[n_same:]]), cache=self._cache, use_cache=True, logits_to_keep=1)
        self._cache, self._cached = output.cache, tokens
        return np.asarray(output.logits[0, -1].double().softmax(0))

    def _tokens(self, texts: list[str]) -> list[list[int]]:
        # In batches, since the tokenizer's own results take a kilobyte each.
        batches = (texts[first : first + 1000] for first in range(0, len(texts), 1000))
        return [tokens for batch in batches for tokens in self._tokenizer(batch, add_special_tokens=False).input_ids]


def load(name: str) -> tuple[Any, Any]:
    """Its tokenizer and itself. The network is used only if they are not on this machine yet."""
    try:
        return _load(name, is_local=True)
    except OSError:
        return _load(name, is_local=False)


def _load(name: str, *, is_local: bool) -> tuple[Any, Any]:
    """Neither a model's own code nor a pickle is ever run."""
    import transformers

    bars = transformers.logging
    bars.disable_progress_bar() if is_local else bars.enable_progress_bar()
    options = {"local_files_only": is_local, "trust_remote_code": False}
    model = transformers.AutoModelForCausalLM.from_pretrained(name, use_safetensors=True, dtype="float32", **options)
    return transformers.AutoTokenizer.from_pretrained(name, **options), model


def serve(name: str) -> None:
    """Answers each line of JSON with an empty line and the probabilities, or with a line that says why not."""
    answers, contexts = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[str]()
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.nice(10)

    def read_until_the_voter_has_gone() -> None:
        for line in sys.stdin.buffer:
            contexts.put(json.loads(line))
        os._exit(0)

    Thread(target=read_until_the_voter_has_gone, daemon=True).start()
    with suppress(BrokenPipeError):
        try:
            model = NeuralModel(name, load_language(ENGLISH).lexicon)
            while True:
                answers.write(b"\n" + model.probabilities(contexts.get()).tobytes())
                answers.flush()
        except Exception as error:
            answers.write(f"{' '.join(str(error).split())[:300] or type(error).__name__}\n".encode())
            answers.flush()
    os._exit(1)


if __name__ == "__main__":
    serve(sys.argv[1])
