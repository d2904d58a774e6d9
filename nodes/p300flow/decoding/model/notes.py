"""What a revision says of the model, beside its arrays."""

from typing import Any

import msgspec
from msgspec.structs import replace

from p300flow.decoding.model.estimate import Decoder, Estimate
from p300flow.server.frames import Revision
from p300flow.server.plain import encode_array, from_plain, to_plain
from p300flow.signal.montage import Montage
from p300flow.trials.frames import Steering


class ModelNotes(msgspec.Struct, frozen=True):
    # These change whenever `control` gives or withdraws a model, and with the person. At first they are 0.
    given: int = 0
    person: int = 0
    # The estimate of the model that `control` has given. None if it has withdrawn the model.
    estimate: Estimate | None = None
    # That of the model in use, unless it is the one that the run began with.
    montage: Montage | None = None

    @classmethod
    def of(cls, revision: Revision) -> "ModelNotes":
        return from_plain(revision.notes, cls)


def given_decoder(revision: Revision) -> Decoder | None:
    """The model in the revision with which `control` has given one. The learner may change later revisions' arrays."""
    notes = ModelNotes.of(revision)
    if notes.estimate is None or notes.montage is None:
        return None
    return Decoder({name: arrays for name, arrays in revision.arrays.items() if arrays}, notes.montage, notes.estimate)


def giving(decoder: Decoder | None, **numbers: int) -> Revision:
    """The change that puts a model in use, or withdraws the one that is. numbers: `given`, and perhaps `person`."""
    notes: dict[str, Any] = (
        {"estimate": decoder.estimate, "montage": decoder.montage} if decoder else {"estimate": None}
    )
    return Revision(arrays=decoder.fitted if decoder else {}, notes=to_plain(notes) | numbers)


def as_recorded(revision: Revision, before: Steering) -> Steering:
    """What `control` has changed as of a revision. before: the same for the revision before it."""
    notes = ModelNotes.of(revision)
    if notes.given != before.n_models:
        decoder = given_decoder(revision)
        before = replace(before, model=decoder and msgspec.msgpack.encode(decoder, enc_hook=encode_array))
    return Steering(revision.settings, notes.given, before.model, notes.person)
