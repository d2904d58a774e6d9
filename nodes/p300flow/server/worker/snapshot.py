"""The state of a node and its wrappers as bytes, so that they can go on after a restart. Only plain data is saved."""

import logging
from collections import defaultdict

from p300flow.server.memory import MEMORY_ATTRIBUTE
from p300flow.server.packing import pack, unpack
from p300flow.server.worker.stage import Stage

log = logging.getLogger(__name__)


def save(stage: Stage) -> bytes:
    attributes: dict[str, bytes | None] = {}
    for name, value in vars(stage.node).items():
        try:
            # A lambda cannot be saved, but the restarted node makes the same one again.
            has_lambda = type(value) is defaultdict and getattr(value.default_factory, "__name__", "") == "<lambda>"
            if name != MEMORY_ATTRIBUTE:
                attributes[name] = pack(defaultdict(None, value) if has_lambda else value)
        except (TypeError, ValueError, OverflowError):
            attributes[name] = None
    return pack([attributes, stage.state, [wrapper.state() for wrapper in stage.wrappers]])


def restore(stage: Stage, state: bytes) -> None:
    """The node may be shown its streams' descriptions again, from which it rebuilds what was not saved."""
    attributes, stage.state, of_wrappers = unpack(state)
    for wrapper, own in zip(stage.wrappers, of_wrappers, strict=True):
        vars(wrapper).update(own)
    lacks_state = any(packed is None and not hasattr(stage.node, name) for name, packed in attributes.items())
    if lacks_state or stage.node.described_after_restart:
        stage.caller.describe_again()
    # The nodes that come with p300flow make the rest again, from their parameters and their streams' descriptions.
    is_ours = type(stage.node).__module__.startswith("p300flow.")
    for name, packed in attributes.items():
        value, fresh = packed and unpack(packed), vars(stage.node).get(name)
        lacks_factory = type(value) is defaultdict and value.default_factory is None
        if lacks_factory and type(fresh) is defaultdict:
            value.default_factory, lacks_factory = fresh.default_factory, False
        if packed and not lacks_factory:
            vars(stage.node)[name] = value
        elif not is_ours:
            log.warning("the attribute %s is not plain data, so whatever it held before the restart is lost", name)
    stage.caller.set_up_again()
