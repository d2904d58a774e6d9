"""Starts a graph, inline or as processes."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from threading import Event

from p300flow.decoding.ends import with_consoles
from p300flow.decoding.model.checking import check_model
from p300flow.decoding.model.model import NO_RESPONSE, Model
from p300flow.decoding.running.planning import plan_nodes
from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.inline import run_inline
from p300flow.server.launcher.status import running_graphs
from p300flow.server.launcher.supervisor import Supervisor
from p300flow.server.launcher.wiring import Place, assign
from p300flow.server.links.keys import key_path, load_keyring

log = logging.getLogger(__name__)


def launch(
    graph: Graph,
    model: Model | None,
    *,
    inline: bool,
    stop: Event | None = None,
    place: Place | None = None,
    name: str | None = None,
    fixed: Sequence[str] = (),
) -> Iterator[Frame]:
    """The decisions and scores that reach the sinks. Closing the iterator ends the run.

    fixed: as `plan_nodes` takes it.
    """
    if model:
        check_model(model)
        if model.estimate.response_found is False:
            log.warning("%s", NO_RESPONSE)
    if name is not None and inline:
        raise InputError("an inline run cannot be found by other commands, so it takes no name")
    if name is not None and (not name.strip() or name.isdecimal() or name in [run.name for run in running_graphs()]):
        raise InputError(f"the run cannot be called {name!r}: a name is not blank, a number, or another run's")
    graph = with_consoles(graph)
    plans, stop = plan_nodes(graph, model, split=place is not None, fixed=fixed), stop or Event()
    if inline:
        return run_inline(graph, plans, stop)
    return Supervisor(graph, assign(graph, plans, place), stop, model.montage if model else None, name).run()


def find_place(graph: Graph, host: str | None, key: str | Path | None, *, insecure: bool) -> Place | None:
    hosts = graph.used_hosts()
    if host is None:
        if len(hosts) > 1:
            log.info("no --host is given, so the nodes of %s all run here", " and ".join(hosts))
        return None
    if host not in hosts:
        raise InputError(f"the graph has no nodes on a host {host!r}. {suggest(host, hosts)}")
    if insecure:
        log.warning("links between hosts are not encrypted: anyone on the network can read the EEG or send letters")
    if insecure or len(hosts) == 1:
        return Place(host, None)
    return Place(host, load_keyring(Path(key or key_path(Path("keys"), host)), host, hosts))
