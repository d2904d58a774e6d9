import pytest
from msgspec.structs import replace

import p300flow
from p300flow.core.frames import TrialEnd
from p300flow.core.reasons import SENTENCES, because, stored_reason
from p300flow.formats.xdf_writer import XdfWriter


@pytest.mark.parametrize("kind", SENTENCES)
def test_a_stored_sentence_gives_its_kind_back(kind):
    reason = because(kind, 12, 180)
    assert stored_reason(reason.sentence) == reason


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
