"""What a run needs to know of its learner. It loads little, since most runs have none."""

from p300flow.server.node import Sink
from p300flow.trials.learning_frames import Update


class BaseLearner(Sink):
    """Watches a source and an epocher, and answers each of the source's `Review`s with an `Update`."""

    inputs = {"signal": "signal", "aux": "signal", "events": "events", "epochs": "epochs|scores"}
    answers_along = "events"
    observer = waited_for = True

    def first_update(self) -> Update:
        """How things stand before the first review."""
        raise NotImplementedError

    def update_for_a_new_person(self) -> Update:
        """How things stand once the model has been withdrawn."""
        raise NotImplementedError

    def response_seconds(self) -> float:
        """How much signal it needs after a trial's last flash."""
        raise NotImplementedError
