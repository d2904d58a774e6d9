import subprocess

import pytest
from msgspec.structs import replace

import p300flow
from p300flow.io.formats.xdf_writer import XdfWriter
from p300flow.server.errors import pasteable
from p300flow.trials.frames import TrialEnd
from p300flow.trials.reasons import SENTENCES, because, stored_reason


@pytest.mark.parametrize("kind", SENTENCES)
def test_a_stored_sentence_gives_its_kind_back(kind):
    reason = because(kind, 12, 180)
    assert stored_reason(reason.sentence) == reason


def test_a_pause_in_its_first_wording_is_still_a_pause():
    sentence = "the markers do not fit: a pause of 3.1 s lies inside the trial, which may be two letters"
    assert stored_reason(sentence).kind == "pause"


@pytest.mark.posix
@pytest.mark.parametrize("text", ["plain", "A B", "$HOME `id` !", "it's", 'a "b"', "back\\", "a;b&c|*", "", "#1 ~"])
def test_advice_reaches_the_command_as_it_was_printed(text):
    echo = subprocess.run(f"printf %s {pasteable(text)}", shell=True, capture_output=True, text=True, check=True)
    assert echo.stdout == text


def test_a_recording_that_holds_only_sentences_still_has_its_misfits(word, tmp_path):
    problems = iter(["the markers do not fit: row 2 never flashed", "the cable fell out", None])
    events = [replace(own, problem=next(problems)) if isinstance(own, TrialEnd) else own for own in word.events]
    writer = XdfWriter(str(tmp_path / "old.xdf"))
    for frame in replace(word, events=tuple(events)).frames():
        for port in ("signal", "events"):
            if port == "signal" or not hasattr(frame, "data"):
                writer.write(frame, port)
    writer.close()
    (recording,) = p300flow.read(writer.path)
    assert [own.kind for own in recording.events if isinstance(own, TrialEnd)] == ["misfit", "broken_off", None]
    assert recording.misfits() == {0: "the markers do not fit: row 2 never flashed"}
