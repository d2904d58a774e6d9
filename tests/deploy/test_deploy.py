import base64
import json
import os
import stat
import sys
from pathlib import Path

import pytest
import yaml

from helpers import assert_refused
from p300flow.server.graph.graph_file import graph_from_document

ROOT = Path(__file__).resolve().parents[2]
TOOLS = Path(sys.executable).parent


@pytest.fixture
def validate(start):
    def validate(engine, path):
        tool = "check-jsonschema" if engine == "compose" else "kubernetes-validate"
        options = ("--builtin-schema", "vendor.compose-spec") if engine == "compose" else ("--strict",)
        return start(*options, path, program=[TOOLS / tool]).finish()

    return validate


@pytest.mark.parametrize("engine", ["compose", "kubernetes"])
@pytest.mark.parametrize("graph", ["two-hosts", "openvibe-lsl"])
def test_manifests_meet_the_published_schemas(cli, validate, tmp_path, model_file, engine, graph):
    path = tmp_path / cli("deploy", graph, "--to", engine, "--model", model_file).out.strip()
    checked = validate(engine, path)
    assert checked.status == 0, checked.out + checked.err
    assert "WARN" not in checked.out
    path.write_text(path.read_text().replace("image:", "imagine:"))
    assert validate(engine, path).status != 0


def test_the_shipped_compose_file_meets_the_schema(validate):
    assert validate("compose", ROOT / "docker/compose.yaml").status == 0


def test_compose_has_a_container_for_each_host_whose_command_runs(cli, start, tmp_path, model_file):
    cli("deploy", "two-hosts", "--to", "compose", "--model", model_file)
    compose = yaml.safe_load((tmp_path / "deploy/compose.yaml").read_text())
    assert list(compose["services"]) == ["p300flow-decoder", "p300flow-acquisition"]
    mounts = {"/etc/p300flow": "deploy/config"}
    mounts |= {f"/run/secrets/{name}": f"deploy/{secret['file']}" for name, secret in compose["secrets"].items()}
    for service in compose["services"].values():
        assert (service["restart"], service["healthcheck"]["test"][-1]) == ("unless-stopped", "--check")
        command = json.dumps(service["command"])
        for inside, outside in mounts.items():
            command = command.replace(inside, outside)
        run = start(*json.loads(command))
        run.wait_for_log("no answer from node" if "decoder" in service["command"] else "waiting for the EEG")


def test_kubernetes_reaches_hosts_by_service_and_keeps_keys_in_secrets(cli, tmp_path, model_file):
    cli("deploy", "two-hosts", "--to", "kubernetes", "--model", model_file)
    path = tmp_path / "deploy/kubernetes.yaml"
    assert os.name != "posix" or stat.S_IMODE(path.stat().st_mode) == 0o600
    objects = {(own["kind"], own["metadata"]["name"]): own for own in yaml.safe_load_all(path.read_text())}
    config = objects["ConfigMap", "p300flow"]
    assert base64.b64decode(config["binaryData"]["person.model"]) == model_file.read_bytes()
    for name, host in graph_from_document(json.loads(config["data"]["graph.json"])).hosts.items():
        assert objects["Service", host.address]["spec"]["ports"][0]["port"] == host.port
        assert json.loads(objects["Secret", host.address]["stringData"]["key"])["host"] == name
        pod = objects["Deployment", host.address]["spec"]["template"]["spec"]
        assert pod.get("hostNetwork", False) == (name == "acquisition")


def test_a_model_that_does_not_fit_is_refused_before_anything_is_written(cli, tmp_path, model_file):
    assert_refused(cli("deploy", "rivet-2008", "--to", "compose", "--model", model_file), "does not fit")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["compose", "kubernetes"])
def test_the_layout_and_the_language_go_along(cli, tmp_path, model_file, engine):
    (tmp_path / "grid.txt").write_text("A B\nC DEL\n")
    (tmp_path / "mine.txt").write_text("a cab")
    settings = ("--set", "eeg.layout=grid.txt", "--set", "vote.language=mine.txt")
    assert cli("deploy", "json-lsl", "--to", engine, "--model", model_file, *settings).status == 0
    if engine == "compose":
        files = {path.name: path.read_bytes() for path in (tmp_path / "deploy/config").iterdir()}
    else:
        config = next(yaml.safe_load_all((tmp_path / "deploy/kubernetes.yaml").read_text()))
        files = config["data"] | {name: base64.b64decode(own) for name, own in config["binaryData"].items()}
    nodes = json.loads(files["graph.json"])["nodes"]
    assert nodes["eeg"]["layout"] == [["A", "B"], ["C", "DEL"]]
    assert files[nodes["vote"]["language"].removeprefix("/etc/p300flow/")] == b"a cab"


@pytest.mark.parametrize(("size", "status", "advice"), [(200_000, 0, "--server-side"), (1_000_000, 2, "over 1 MB")])
def test_a_config_map_that_kubectl_would_refuse(cli, tmp_path, model_file, size, status, advice):
    (tmp_path / "mine.txt").write_text("a" * size)
    run = cli("deploy", "json-lsl", "--to", "kubernetes", "--model", model_file, "--set", "vote.language=mine.txt")
    assert (run.status, advice in run.err) == (status, True)
