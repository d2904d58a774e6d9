"""What every engine's manifest is made from."""

import json
from dataclasses import dataclass
from typing import NamedTuple

from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.wiring import sender_addresses

CONFIG_FOLDER, DATA_FOLDER = "/etc/p300flow", "/data"
GRAPH_FILE, MODEL_FILE = "graph.json", "person.model"
IMAGE_USER = 10001
HEALTH_CHECK = ["p300flow", "status", "--check"]


class Container(NamedTuple):
    """One host of the graph. A graph with no hosts is a single container, whose `host` is empty."""

    host: str
    ports: list[int]
    # LSL's discovery does not get through address translation, and OpenViBE is found on the machine's loopback.
    needs_host_network: bool

    @property
    def name(self) -> str:
        return "-".join(("p300flow", *self.host.lower().replace("_", " ").split()))


@dataclass(frozen=True)
class Bundle:
    graph: Graph
    model: bytes | None
    # Each host's key file.
    keys: dict[str, bytes]
    image: str
    # By name, the files in the config folder beside the graph and the model.
    others: dict[str, bytes]

    def config_files(self) -> dict[str, bytes]:
        return self.others | ({MODEL_FILE: self.model} if self.model else {})

    def containers(self) -> list[Container]:
        graph, addresses = self.graph, sender_addresses(self.graph)
        containers = []
        for host in graph.used_hosts() or [""]:
            own = [name for name in graph.nodes if graph.host_of(name) == host]
            outward = any(graph.specs[name].type.startswith(("lsl_", "openvibe_")) for name in own)
            senders = dict.fromkeys(process for process in map(graph.process_of, own) if process in addresses)
            containers.append(Container(host, [addresses[process][1] for process in senders], outward))
        return containers

    def arguments(self, container: Container, key_file: str) -> list[str]:
        model = ["--model", f"{CONFIG_FOLDER}/{MODEL_FILE}"] if self.model else []
        place = ["--host", container.host, "--key", key_file] if container.host else []
        return ["run", f"{CONFIG_FOLDER}/{GRAPH_FILE}", *model, *place, "--json", "--log-format", "json"]


def graph_text(graph: Graph) -> str:
    return json.dumps(graph.to_document(), indent=2) + "\n"
