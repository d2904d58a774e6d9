"""Writes a deployment into a folder."""

import os
from pathlib import Path

import yaml

from p300flow.decoding.model.model import MODEL
from p300flow.deploy.bundle import GRAPH_FILE, IMAGE_USER, MODEL_FILE, Bundle, graph_text
from p300flow.deploy.compose import compose_file
from p300flow.deploy.files import self_contained
from p300flow.deploy.kubernetes import kubernetes_objects
from p300flow.server.errors import InputError
from p300flow.server.files import check_destination, read_bytes
from p300flow.server.graph.graph import Graph
from p300flow.server.links.keys import create_keys, key_path, load_keyring


def write_deployment(graph: Graph, engine: str, model: Path | None, image: str, folder: Path) -> Path:
    """The manifest's path. Keys that are in the folder already are kept."""
    graph, others = self_contained(graph)
    if (folder / "config" / MODEL_FILE).exists() and model:
        check_destination(folder / "config" / MODEL_FILE, replaces=MODEL)
    hosts, keys = graph.used_hosts(), folder / "keys"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if hosts and not keys.exists():
            create_keys(hosts, keys)
        for host in hosts:
            load_keyring(key_path(keys, host), host, hosts)
        key_files = {host: read_bytes(key_path(keys, host)) for host in hosts}
        bundle = Bundle(graph, read_bytes(model) if model else None, key_files, image, others)
        if len({container.name for container in bundle.containers()}) < len(hosts):
            raise InputError("two hosts' names differ only in case or in '_' and '-'")
        return _write_compose(bundle, folder) if engine == "compose" else _write_kubernetes(bundle, folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error


def _write_compose(bundle: Bundle, folder: Path) -> Path:
    for name in ("config", "data"):
        (folder / name).mkdir(exist_ok=True)
    (folder / "config" / GRAPH_FILE).write_text(graph_text(bundle.graph))
    for name, content in bundle.config_files().items():
        (folder / "config" / name).write_bytes(content)
    user = os.getuid() if hasattr(os, "getuid") else IMAGE_USER
    if user == 0:
        user = IMAGE_USER
        for path in (folder / "data", *folder.glob("keys/*.key")):
            os.chown(path, user, user)
    path = folder / "compose.yaml"
    path.write_text(yaml.safe_dump(compose_file(bundle, user), sort_keys=False))
    return path


def _write_kubernetes(bundle: Bundle, folder: Path) -> Path:
    text, path = yaml.safe_dump_all(kubernetes_objects(bundle), sort_keys=False), folder / "kubernetes.yaml"
    # It holds the keys.
    path.touch(mode=0o600)
    path.chmod(0o600)
    path.write_text(text)
    return path
