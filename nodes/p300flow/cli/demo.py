import logging
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import Inline, Json, Monitor
from p300flow.cli.results import print_decisions, stop_on_signals
from p300flow.decoding.ends import with_source
from p300flow.decoding.running.launch import launch
from p300flow.monitor.node import with_monitor
from p300flow.server.extras import require
from p300flow.server.graph.registry import NodeSpec

log = logging.getLogger(__name__)

CALIBRATION_TEXT = "QUICK_FOX5"
# Slow enough to follow on the page.
WATCHING_SPEED = 3


def demo(
    text: Annotated[str, typer.Option(help="What the simulated person spells.")] = "HELLO WORLD",
    seed: Annotated[int, typer.Option(min=0, help="Picks the simulated person.")] = 0,
    monitor: Monitor = None,
    inline: Inline = False,
    as_json: Json = False,
) -> None:
    """Calibrate on a simulated person and spell a phrase, through real node processes."""
    if monitor:
        require("monitor", "the operator's page")
    speed = WATCHING_SPEED if monitor else None
    source = NodeSpec("simulator", {"text": text, "seed": seed, "sitting": 1, "repetitions": 15, "speed": speed})
    source.build()
    log.info("A simulated person copies %s to calibrate.", CALIBRATION_TEXT)
    model = api.train(api.simulate(CALIBRATION_TEXT, seed=seed))
    log.info("%s", model.estimate.summary())
    graph = with_source(model.graph, source)
    if monitor:
        graph = with_monitor(graph, monitor, model, graph_name="demo", model_name="The simulated person's")
    log.info("Now they attend to %s, and their EEG goes through: %s", text, ", ".join(graph.nodes))
    print_decisions(launch(graph, model, inline=inline, stop=stop_on_signals()), as_json=as_json)
