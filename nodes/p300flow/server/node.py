"""The contract between a node and the runtime."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeAlias

import msgspec

from p300flow.server.findings import Findings
from p300flow.server.frames import Frame, Revision
from p300flow.server.memory import memory_of
from p300flow.server.ports import Declared

# A frame goes to every output that carries its kind, unless it comes with a port's name.
Output: TypeAlias = Frame | tuple[str, Frame]

Positive: TypeAlias = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Natural: TypeAlias = Annotated[int, msgspec.Meta(ge=1)]
TcpPort: TypeAlias = Annotated[int, msgspec.Meta(ge=1, le=65535)]


AUX = "aux"


def addressed(output: Output) -> tuple[str | None, Frame]:
    """An output's port, if it names one, and its frame."""
    return output if isinstance(output, tuple) else (None, output)


class Node(msgspec.Struct, dict=True):
    """A step of a graph. Its annotated fields are its parameters in the graph file.

    State lives in other attributes, set in `__post_init__`. Those that hold plain data (numbers, text,
    arrays, lists, dicts, frames and other msgspec structs) are restored when a node is restarted. The
    same input frames must give the same output frames, and a node must not change an array it is given.

    Attributes
    ----------
    inputs, outputs : dict
        Each port's name, and what it carries: a word such as `signal`, a subclass of `Frame`, or a tuple of those
        classes.
    patience : float
        Seconds that one call may take before the node counts as hung.
    """

    # An input may accept several, as "signal|epochs"; an output written so carries whichever the first was given.
    inputs: ClassVar[Mapping[str, Declared]] = {"in": "signal"}
    outputs: ClassVar[Mapping[str, Declared]] = {"out": "signal"}
    patience: ClassVar[float] = 3.0
    # Parameters that may differ between the hosts of one run, such as the name of a file to write.
    local_parameters: ClassVar[tuple[str, ...]] = ()
    # Whether it must be shown its streams' descriptions again, because what `open` makes depends on them.
    described_after_restart: ClassVar[bool] = False

    # The parameters that `control set` may change. The node just finds their new values.
    changeable: ClassVar[tuple[str, ...]] = ()
    # Those of them for which `see_settings` loads something. A change to one is first tried on a copy of the node.
    tried_out: ClassVar[tuple[str, ...]] = ()
    # Parameters that must not travel in a file that others are given, such as a command or a file to write to.
    never_stored: ClassVar[tuple[str, ...]] = ()
    # The input along which frames that are addressed to it go back to their source.
    answers_along: ClassVar[str | None] = None
    # Of several inputs, the one whose order its output keeps. Its `process` then gets revisions, to yield in turn.
    ordered_by: ClassVar[str | None] = None
    # Whether copies of it are to be given each stretch of signal at other delays too. None if it has not said.
    is_tried_at_delays: ClassVar[bool | None] = None

    def see_run(self, *, is_live: bool) -> None:
        """Hear, before `open`, whether the run has a source that cannot be made to wait."""

    def check_before_open(self) -> None:
        """Raise the InputError that `open` would, as far as that can be told without taking hold of anything."""

    def open(self) -> None:
        """Take hold of what the node needs from outside, in the process that runs it."""

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        """Handle one frame.

        Parameters
        ----------
        frame : Frame
        port : str
            The name of the input that it came to.

        Yields
        ------
        output : Frame | tuple of (str, Frame)
            What follows from it, for every output that carries its kind or for the one that is named. Pass on the
            frames that the node has no use for.
        """
        raise NotImplementedError(f"{type(self).__name__} has no process method")

    def why_not_live(self) -> str | None:
        """The reason, if the node as it is set up can work on recordings only."""
        return None

    def close(self) -> None:
        """Let go of what `open` took."""

    def see_settings(self) -> None:
        """Load what the changeable parameters call for, now that they have new values."""

    def see_revision(self, revision: Revision) -> None:
        """Hear of a revision, whose settings the node has been given already."""

    def remember(self, key: str, value: object) -> None:
        """Have the launcher keep plain data, for `recall` to give even after a restart. None forgets it.

        Attributes are saved about once a second, and the frames since are played again. This is for what that would
        not bring back, such as the outcome of a race. Call it from `open` on, and before yielding what depends on it.
        """
        memory_of(self).keep(key, value)

    def recall(self, key: str) -> Any:
        """What the node last remembered under that key in this run, or None."""
        return memory_of(self).recall(key)

    @cached_property
    def counts(self) -> Counter[str]:
        """What the operator should hear about, such as rejected epochs."""
        return Counter()

    @cached_property
    def findings(self) -> Findings:
        """What the node knows to be wrong just now."""
        return {}

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What else a front end may want to show of it, as plain data."""
        return {}


class Source(Node):
    """Brings a stream into the graph, and settles its time.

    Unless it declares other outputs, it has `aux` for the channels that are not EEG. That gets those which their
    names give away, or else the description and the chunks that the source yields as `("aux", frame)`.
    """

    inputs = {}
    outputs = {"signal": "signal", "events": "events", AUX: "signal"}
    # A live source cannot be made to wait, nor to repeat itself after a restart.
    live: ClassVar[bool] = False

    def see_model_channels(self, channels: tuple[str, ...]) -> None:
        """Hear, before `open`, the channels that the nodes after it were set up for."""

    def see_needed_outputs(self, ports: tuple[str, ...]) -> None:
        """Hear, before `open`, which of its outputs lead to a node that does more than observe."""

    def frames(self) -> Iterator[Output | None]:
        """The stream. While there is nothing to send, yield None several times a second."""
        raise NotImplementedError(f"{type(self).__name__} has no frames method")


def has_aux(node: Node) -> bool:
    """Whether it is a source with the usual outputs. One that declares its own may mean anything by `aux`."""
    return node.outputs is Source.outputs


class Sink(Node):
    """Takes results out of the graph."""

    inputs = {"in": "decisions"}
    outputs = {}
    # An observer holds nothing up: when it falls behind, frames are shed and it gets a Gap.
    observer: ClassVar[bool] = False
    # Whether a graph that plays recordings waits for this observer all the same.
    waited_for: ClassVar[bool] = False
    # Whether frames that are shed on the way to it are missing from the run's recording.
    keeps_the_recording: ClassVar[bool] = False

    def see_inputs(self, kinds: Mapping[str, str]) -> None:
        """Hear what each input carries, before `open`."""

    def wants_status(self) -> bool:
        return False

    def see_status(self, status: dict[str, Any]) -> None:
        """Hear how the run stands, about twice a second, if it wants to."""
