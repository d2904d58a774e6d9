"""Asks a neural language model in a process of its own, so that nothing need wait for it."""

import json
import logging
import os
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.errors import InputError

log = logging.getLogger(__name__)

ANSWERS_KEPT = 32


class NeuralWords:
    """model: its name or folder. n_words: the lexicon's size. waits: whether an answer is always waited for."""

    def __init__(self, model: str, n_words: int, *, waits: bool) -> None:
        self._model, self._n_words, self._waits = model, n_words, waits
        # Why it will never answer.
        self.problem: str | None = None
        self._answers: dict[str, Future[Array | None]] = {}
        self._is_ready = self._is_closed = False
        self._asker = ThreadPoolExecutor(1)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "p300flow.decoding.language.neural_model", model],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OMP_NUM_THREADS": "1", "TOKENIZERS_PARALLELISM": "false", "DO_NOT_TRACK": "1"},
            creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
        self._ask("")

    def probabilities(self, context: str) -> Array | None:
        """Of each word after that context, (n_words,), or None if the answer is not there yet."""
        # What has not been begun is of no more use, and on a slow machine would make every answer late.
        self._answers = {own: answer for own, answer in self._answers.items() if own == context or not answer.cancel()}
        answer = self._ask(context)
        chances = answer.result() if self._waits or answer.done() else None
        if self._waits and self.problem:
            raise InputError(self.problem)
        return chances

    def prepare(self, context: str) -> Array | None:
        """Likewise for a context that may come next. It is asked for only if the model has nothing else to do."""
        if not self._waits and all(answer.done() for answer in self._answers.values()):
            self._ask(context)
        return answer.result() if (answer := self._answers.get(context)) and answer.done() else None

    def close(self) -> None:
        self._is_closed = True
        self._process.kill()
        self._asker.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:
            pass

    def _ask(self, context: str) -> Future[Array | None]:
        answer = self._answers.pop(context, None) or self._asker.submit(self._exchange, context)
        self._answers = dict([*self._answers.items(), (context, answer)][-ANSWERS_KEPT:])
        return answer

    def _exchange(self, context: str) -> Array | None:
        questions, answers = self._process.stdin, self._process.stdout
        assert questions
        assert answers
        with suppress(OSError):
            questions.write(json.dumps(context).encode() + b"\n")
            questions.flush()
        complaint, content = answers.readline().decode(errors="replace").strip(), answers.read(4 * self._n_words)
        if len(content) == 4 * self._n_words:
            if not self._is_ready:
                self._is_ready = True
                log.info("the language model %s is ready", self._model)
            return np.frombuffer(content, np.float32).astype(np.float64)
        if not (self.problem or self._is_closed):
            self.problem = f"the language model {self._model} cannot be used: {complaint or 'its process has ended'}"
            if not self._waits:
                log.error("%s", self.problem)
        return None
