"""The neural language, with its default model. `make test-slow` downloads that, and here there is no network."""

import json
import math
from importlib.util import find_spec
from pathlib import Path
from string import ascii_lowercase

import numpy as np
import pytest

import p300flow
from helpers import assert_refused, kill_and_await
from live import save
from p300flow import InputError
from p300flow.decoding.language.model import DEFAULT_MODEL, check_language, load_language
from p300flow.decoding.language.neural import NeuralWords
from p300flow.decoding.language.prior import EVEN_SHARE, symbol_prior
from p300flow.decoding.running.wrappers import WithArrays
from p300flow.decoding.voter import writing
from p300flow.io.lsl.replay import timed_markers
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.plan import NodePlan
from p300flow.server.worker import snapshot
from p300flow.server.worker.stage import Stage
from p300flow.text.words import whole_words
from p300flow.trials.frames import Completions, Decision, Prompt, Score, TrialEnd, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.markers.lookup import find_dialect
from typist import LETTERS_ONLY

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not find_spec("transformers"), reason="it needs the extra neural")]
GRID = Layout(LETTERS_ONLY, 6)
JSON_STREAMS = {"markers": "p300flowMarkers", "marker_format": "string", "signal_type": "EEG"}


def opened(**settings):
    stage = Stage(
        NodePlan("vote", NodeSpec("voter", {"language": "neural", **settings}), {"in": "scores"}, {"out": "decisions"})
    )
    stage.open()
    return stage


def offered(stage, text):
    return next(own.words for _, own in stage.feed(Prompt(text), "in") if isinstance(own, Completions))


def test_what_it_predicts(tmp_path):
    """One test, since the model takes seconds to start."""
    (tmp_path / "words.txt").write_text("call zbigniew\n" * 30)
    stage = opened(completions=6, words=str(tmp_path / "words.txt"))
    language, neural, alphabet = load_language("english"), stage.node._writing.neural, [*ascii_lowercase, " "]

    def bits(sentence, ask):
        forecasts = (language.forecast(sentence[:n], (), ask(whole_words(sentence[:n]))) for n in range(len(sentence)))
        chances = zip((forecast.next_character(alphabet)[0] for forecast in forecasts), sentence, strict=True)
        return -sum(math.log2(own[alphabet.index(character)]) for own, character in chances)

    sentences = (Path(__file__).parents[2] / "benchmarks/everyday_sentences.txt").read_text().split("\n")[1:9]
    assert sum(bits(own, neural.probabilities) for own in sentences) < 0.86 * sum(
        bits(own, lambda text: None) for own in sentences
    )

    sharp = symbol_prior(language, "THANK Y", GRID, neural=neural.probabilities("THANK "))
    assert (sharp.max() > 0.85, sharp.min() > 0.9 * EVEN_SHARE / 36) == (True, True)
    assert "zbigniew" in offered(stage, "CALL ")

    def likeliest(text):
        offered(stage, text)
        return language.lexicon.words[neural.probabilities(stage.node._message.context(text)).argmax()]

    assert likeliest("HAVE YOU SEEN MY ") != "guitar"
    for text in ("I HAVE LOST MY GUITAR", ""):
        offered(stage, text)
    assert likeliest("HAVE YOU SEEN MY ") == "guitar"

    first = neural.probabilities("I WOULD LIKE ")
    for text in ("", "\0\ud800 é 12 ", "LONG " * 100):
        assert neural.probabilities(text).sum() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(neural.probabilities("i would like  "), first, rtol=1e-2)
    stage.node.close()


def test_a_restarted_voter_has_the_prior_that_it_had_before(model, monkeypatch):
    class Answering:
        """Stands in for the model, whose answer the restarted voter does not have yet."""

        problem, has_answer = None, True

        def __init__(self, name, n_words, waits):
            self._chances = np.random.default_rng(0).dirichlet(np.full(n_words, 0.001))

        def probabilities(self, context):
            return self._chances if self.has_answer else None

        prepare = probabilities

    def live_voter(memory=None):
        spec, fitted = NodeSpec("voter", {"language": "neural"}), model.fitted["vote"]
        return Stage(
            NodePlan("vote", spec, {"in": "scores"}, {"out": "decisions"}, [WithArrays(fitted).spec()], is_live=True),
            memory,
        )

    def outputs(stage):
        frames = (TrialStart(1.0, GRID, text="I "), Score(1.0, (0, 1), 1.0), TrialEnd(2.0))
        belief, decision = (own for frame in frames for _, own in stage.feed(frame, "in"))
        assert isinstance(decision, Decision)
        return belief.probabilities.tolist(), "prior" in decision.late

    monkeypatch.setattr(writing, "NeuralWords", Answering)
    checkpoint = snapshot.save(first := live_voter())
    before, Answering.has_answer = outputs(first), False
    snapshot.restore(again := live_voter(first.memory), checkpoint)
    assert outputs(again) == before != outputs(live_voter())


@pytest.mark.posix
def test_nothing_waits_for_a_late_answer_and_the_recording_gives_the_same(speller, send, cli, model_file, tmp_path):
    def spell(text, sitting):
        n_before, recording = len(run.out_lines), p300flow.simulate(text, sitting=sitting)
        markers = list(timed_markers([recording.with_targets([None] * len(text))], find_dialect("json"), 0))
        sender = send(recording, markers, **JSON_STREAMS)
        run.wait_for_lines(n_before + len(text))
        sender.wait_for_log("finished")
        sender.kill()

    run = speller("--set", "vote.language=neural", "--record", "run.xdf", graph="json-lsl")
    run.wait_for_log("the language model HuggingFaceTB/SmolLM2-135M is ready")
    (neural,) = run.nodes()["vote"].children()
    spell("GO_", 1)
    neural.suspend()
    spell("A_B", 2)
    neural.resume()
    kill_and_await(run, "vote")
    spell("Y", 3)
    assert run.stop().text == "GO_A_BY"
    assert not neural.is_running() or neural.status() == "zombie"

    path = tmp_path / "run.xdf"
    late = [own.late for part in p300flow.read(path) for own in part.events if isinstance(own, TrialStart)]
    assert ("prior" in late[0], "prior" in late[5]) == (False, True)
    again = cli("spell", "run.xdf", "--model", model_file, "--set", "vote.language=neural", "--json")
    for replayed, live in zip(again.decisions, run.decisions, strict=True):
        assert replayed["probability"] == pytest.approx(live["probability"], abs=1e-4)
        assert [replayed[key] for key in ("flashes", "completions")] == [
            live[key] for key in ("flashes", "completions")
        ]


def test_a_model_that_cannot_be_used_is_named_and_a_live_run_goes_on(speller, send, word, cli, model_file, tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "config.json").write_text(json.dumps({"model_type": "gpt2"}))
    setting = ("--set", "vote.language=neural:broken")
    run = speller(*setting, graph="json-lsl")
    run.wait_for_log("the language model broken cannot be used")
    send(word, list(timed_markers([word], find_dialect("json"), 0)), **JSON_STREAMS)
    run.wait_for_log("Words are predicted as by `english`")
    run.wait_for_lines(3)
    assert run.stop().text == "YES"
    save(word, tmp_path / "a.xdf")
    assert_refused(cli("spell", "a.xdf", "--model", model_file, *setting), "broken cannot be used")
    for language in ("neural:./absent", f"neural:{tmp_path}"):
        with pytest.raises(InputError, match="neither a model's folder"):
            check_language(language)


def test_another_kind_of_model_from_a_folder(tmp_path):
    """Its weights are random."""
    import torch
    import transformers

    torch.manual_seed(0)
    tokenizer = transformers.AutoTokenizer.from_pretrained(DEFAULT_MODEL, local_files_only=True)
    sizes = {"vocab_size": len(tokenizer), "n_embd": 8, "n_layer": 1, "n_head": 1, "bos_token_id": 0, "eos_token_id": 0}
    for part in (tokenizer, transformers.GPT2LMHeadModel(transformers.GPT2Config(**sizes))):
        part.save_pretrained(tmp_path)
    neural = NeuralWords(str(tmp_path), len(load_language("english").lexicon.words), waits=True)
    assert [neural.probabilities(text).sum() for text in ("I WANT ", "I ")] == pytest.approx([1, 1], abs=1e-4)
    neural.close()
