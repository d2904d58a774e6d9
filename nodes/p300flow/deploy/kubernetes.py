"""Kubernetes manifests."""

import base64
import json
import logging
from typing import Any

from p300flow.deploy.bundle import (
    CONFIG_FOLDER,
    DATA_FOLDER,
    GRAPH_FILE,
    HEALTH_CHECK,
    IMAGE_USER,
    Bundle,
    Container,
    graph_text,
)
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.hosts import Host

log = logging.getLogger(__name__)

KEY_FOLDER = "/run/secrets/p300flow"
MAX_CONFIG_BYTES = 1_000_000
# kubectl keeps a copy of what it applies in an annotation, and those may have 256 KiB in all.
MAX_APPLIED_BYTES = 255 << 10


def kubernetes_objects(bundle: Bundle) -> list[dict[str, Any]]:
    graph, containers = bundle.graph, bundle.containers()
    # Inside the cluster, a host is reached by its Service's name.
    hosts = graph.hosts | {
        container.host: Host(container.name, graph.hosts[container.host].port)
        for container in containers
        if container.host
    }
    config = {"data": {GRAPH_FILE: graph_text(Graph(graph.specs, graph.feeds, hosts))}}
    if files := bundle.config_files():
        config["binaryData"] = {name: base64.b64encode(content).decode() for name, content in files.items()}
    if sum(map(len, files.values())) + len(config["data"][GRAPH_FILE]) > MAX_CONFIG_BYTES:
        raise InputError("the model, the graph and its language come to over 1 MB, too much for a ConfigMap")
    if len(json.dumps(config)) > MAX_APPLIED_BYTES:
        log.warning("the ConfigMap is too large for a plain `kubectl apply`; use `kubectl apply --server-side`")
    objects = [_object("v1", "ConfigMap", "p300flow", **config)]
    for container in containers:
        claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "10Gi"}}}
        objects.append(_object("v1", "PersistentVolumeClaim", container.name, spec=claim))
        if container.host:
            objects.append(
                _object("v1", "Secret", container.name, stringData={"key": bundle.keys[container.host].decode()})
            )
        if container.ports:
            objects.append(_object("v1", "Service", container.name, spec=_service(container)))
        objects.append(_object("apps/v1", "Deployment", container.name, spec=_deployment(bundle, container)))
    return objects


def _object(version: str, kind: str, name: str, **content: object) -> dict[str, Any]:
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name}, **content}


def _labels(container: Container) -> dict[str, str]:
    return {"app.kubernetes.io/name": "p300flow", "app.kubernetes.io/instance": container.name}


def _service(container: Container) -> dict[str, Any]:
    return {
        "selector": _labels(container),
        # A host is ready only once data flows, and for that its peers must be able to reach it.
        "publishNotReadyAddresses": True,
        "ports": [{"name": f"link-{port}", "port": port} for port in container.ports],
    }


def _deployment(bundle: Bundle, container: Container) -> dict[str, Any]:
    volumes: dict[str, tuple[str, dict[str, Any]]] = {
        "config": (CONFIG_FOLDER, {"configMap": {"name": "p300flow"}}),
        "data": (DATA_FOLDER, {"persistentVolumeClaim": {"claimName": container.name}}),
        "scratch": ("/tmp", {"emptyDir": {}}),
    }
    if container.host:
        volumes["key"] = (KEY_FOLDER, {"secret": {"secretName": container.name, "defaultMode": 0o440}})
    probe = {"periodSeconds": 10, "timeoutSeconds": 5}
    pod: dict[str, Any] = {
        "restartPolicy": "Always",
        "automountServiceAccountToken": False,
        "securityContext": {"runAsNonRoot": True, "runAsUser": IMAGE_USER, "fsGroup": IMAGE_USER},
        "volumes": [{"name": name, **source} for name, (_, source) in volumes.items()],
        "containers": [
            {
                "name": "p300flow",
                "image": bundle.image,
                "imagePullPolicy": "IfNotPresent",
                "args": bundle.arguments(container, f"{KEY_FOLDER}/key"),
                "volumeMounts": [{"name": name, "mountPath": path} for name, (path, _) in volumes.items()],
                "securityContext": {"readOnlyRootFilesystem": True, "allowPrivilegeEscalation": False},
                # An amplifier that is switched off makes a pod unready, but is no reason to restart it.
                "readinessProbe": {"exec": {"command": list(HEALTH_CHECK)}, **probe},
                "livenessProbe": {"exec": {"command": ["p300flow", "status"]}, "initialDelaySeconds": 20, **probe},
            }
        ],
    }
    if container.needs_host_network:
        pod |= {
            "hostNetwork": True,
            "dnsPolicy": "ClusterFirstWithHostNet",
            "nodeSelector": {container.name: "true"},
        }
    return {
        "replicas": 1,
        # Two copies at once would publish two decision streams.
        "strategy": {"type": "Recreate"},
        "selector": {"matchLabels": _labels(container)},
        "template": {"metadata": {"labels": _labels(container)}, "spec": pod},
    }
