"""Puts a source's revisions between two trials, and makes revisions of what its frames bring with them."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.model.notes import giving
from p300flow.server.frames import Description, Frame, Revision
from p300flow.server.node import Output, addressed
from p300flow.server.plain import to_plain
from p300flow.server.reviser import Reviser
from p300flow.trials.frames import Steering, TrialStart
from p300flow.trials.learning_frames import Update, Withheld

ANOTHER_PERSON = Withheld(
    "this is another person than the model's. Name one person's part of the recording, as in FILE:person2, or let "
    "their response be learnt",
    "no_model",
)


class TrialReviser(Reviser):
    """has_trials: whether any node works on the source's trials. If none does, a revision need not wait for one."""

    has_trials: bool = True

    def __post_init__(self) -> None:
        # What the last trial said that `control` had changed in its own run.
        self._recorded = Steering()
        # The person that the run's model is taken to be of, and whether there is no model of the present one.
        self._first_person: int | None = None
        self._lacks_model = False

    def with_revisions(self, output: Output | None) -> Iterable[Output | None]:
        port, frame = (None, None) if output is None else addressed(output)
        if type(frame) is TrialStart:
            return [own if port is None or type(own) is Revision else (port, own) for own in self.starting(frame)]
        if type(frame) is Update:
            return self.updating(frame)
        if type(frame) is Description:
            return (*self.arrays_of(frame), output)
        return (output,) if self.has_trials else super().with_revisions(output)

    def starting(self, start: TrialStart) -> Iterator[Frame]:
        """A trial's start, with what must go before and after it."""
        recorded = start.steering or Steering()
        if self._first_person is None:
            self._first_person = recorded.person
        if (recorded.n_models, recorded.person) != (self._recorded.n_models, self._recorded.person):
            is_another = recorded.person not in (0, self._first_person)
            self._lacks_model = is_another and not recorded.model
        yield from self.revise_before(start)
        yield replace(start, steering=None, revision=self.revision.number)
        if self._lacks_model:
            yield ANOTHER_PERSON

    def revise_before(self, start: TrialStart) -> list[Frame]:
        """The revision for what a recording holds and what has been asked for since the last trial, if for anything."""
        recorded = self._as_recorded(start.steering or Steering())
        revision = self.take_requests(recorded or self.revision) or recorded
        return self._issued(revision) if revision else []

    def updating(self, update: Update) -> list[Frame]:
        """An update, after a revision for its arrays."""
        change = Revision(arrays=update.fitted, notes={"montage": to_plain(update.montage)} if update.montage else {})
        issued = self._issued(self.revision.merged(change)) if update.fitted else []
        return [*issued, replace(update, fitted={}, revision=self.revision.number)]

    def arrays_of(self, stream: Description) -> list[Frame]:
        """A revision for the arrays that a source brings with it, if it brings any."""
        return self._issued(self.revision.merged(Revision(arrays=stream.fitted))) if stream.fitted else []

    def _issued(self, revision: Revision) -> list[Frame]:
        return [addressed(output)[1] for output in self.issue(revision)]

    def _as_recorded(self, recorded: Steering) -> Revision | None:
        """The revision that a recording calls for, if it says something new."""
        before, self._recorded, revision = self._recorded, replace(recorded, model=None), self.revision
        if self._recorded == before:
            return None
        if recorded.settings != before.settings:
            revision = replace(revision, settings=recorded.settings)
        numbers = {"given": revision.number + 1, "person": recorded.person}
        if recorded.model and recorded.n_models != before.n_models:
            return revision.merged(giving(Decoder.unpacked(recorded.model), **numbers))
        if before.n_models and not recorded.n_models:
            # The next recording begins as the run did.
            return Revision(settings=revision.settings)
        return revision.merged(giving(None, **numbers)) if recorded.person != before.person else revision
