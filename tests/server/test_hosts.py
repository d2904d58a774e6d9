import json
import os
import stat
import subprocess
import time

import pytest
import zmq

from helpers import assert_refused, simulated_graph, write_graph
from live import replied_cells
from p300flow import InputError
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.links.keys import create_keys, load_keyring
from processes import P300FLOW

pytestmark = pytest.mark.slow

HOSTS = ("acquisition", "decoder")
ADDRESSES = ("--set", "hosts.acquisition=10.77.0.1", "--set", "hosts.decoder=10.77.0.2")


@pytest.fixture
def machines(start):
    """Command prefixes for two network namespaces of this test's own, joined by one cable."""
    if os.name != "posix" or subprocess.run(["env", "unshare", "-n", "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here")
    holders = [start("-n", "sh", "-c", "echo made; exec cat", program=["unshare"]) for _ in HOSTS]
    for holder in holders:
        holder.wait_for_lines(1)
    inside = [("nsenter", "-n", "-t", str(holder.process.pid)) for holder in holders]
    cable = f"ip link add cable type veth peer name cable netns {holders[1].process.pid}"
    subprocess.run([*inside[0], *cable.split()], check=True)
    for number, prefix in enumerate(inside, 1):
        set_up = f"ip link set lo up && ip addr add 10.77.0.{number}/24 dev cable && ip link set cable up"
        subprocess.run([*prefix, "sh", "-c", set_up], check=True)
    return dict(zip(HOSTS, inside, strict=True))


@pytest.fixture
def on(start, machines, model_file, tmp_path):
    create_keys(HOSTS, tmp_path / "keys")

    def on(host, *options, graph="two-hosts", model=model_file):
        arguments = ("run", graph, "--host", host, "--json", *ADDRESSES, *(("--model", model) if model else ()))
        return start(*arguments, *options, program=(*machines[host], *P300FLOW))

    return on


@pytest.fixture
def simulated(tmp_path):
    simulated_graph(tmp_path, text="HI")
    places = {"eeg": {"host": "acquisition"}, "out": {"host": "acquisition"}}
    hosts = {"decoder": "127.0.0.1", "acquisition": "127.0.0.1"}
    return write_graph(tmp_path, "split.json", extends="graph.json", hosts=hosts, nodes=places)


def test_two_hosts_give_the_same_letters_through_a_cut(on, machines, send, word):
    acquisition = on("acquisition")
    acquisition.wait_for_log("no answer from node 'vote'")
    decoder = on("decoder")
    sender = send(word, speed=6, prefix=machines["acquisition"])
    sender.wait_for_lines(2)
    subprocess.run([*machines["decoder"], "ip", "link", "set", "cable", "down"], check=True)
    time.sleep(3)  # The length of the cut.
    subprocess.run([*machines["decoder"], "ip", "link", "set", "cable", "up"], check=True)
    sender.wait_for_lines(6)
    assert replied_cells(sender) == [24, 4, 18]
    assert [own["flashes"] for own in acquisition.stop().decisions] == [120] * 3
    assert (acquisition.status, decoder.finish().status) == (0, 0)


def test_a_decoder_host_that_starts_again_rejoins(on, machines, send, word):
    decoder, acquisition = on("decoder"), on("acquisition")
    decoder.wait_for_log("the link from node 'eeg' is up")
    first = send(word, prefix=machines["acquisition"])
    first.wait_for_lines(6)
    times = acquisition.err.count(waiting := "not ready: waiting for the EEG")
    first.kill()
    acquisition.wait_for_log(waiting, times + 1)
    decoder.kill()
    on("decoder")
    second = send(word, prefix=machines["acquisition"])
    second.wait_for_lines(6)
    assert acquisition.stop().text == "YESYES", acquisition.out + acquisition.err


def test_calibrating_across_hosts(on, machines, start):
    _, acquisition = (on(host, model=None) for host in reversed(HOSTS))
    start("replay", "simulator", "--speed", 40, "--text", "NO", program=(*machines["acquisition"], *P300FLOW))
    acquisition.wait_for_lines(12)
    assert acquisition.text[10:] == "NO"


def test_a_host_with_the_wrong_key_can_neither_read_nor_send(on, simulated, tmp_path):
    create_keys(HOSTS, tmp_path / "other")
    # The stranger knows the acquisition host's public key, so only the allow-list keeps it out.
    stranger, genuine = (json.loads((tmp_path / name / "decoder.key").read_text()) for name in ("other", "keys"))
    stranger["public"]["acquisition"] = genuine["public"]["acquisition"]
    (tmp_path / "other/decoder.key").write_text(json.dumps(stranger))
    acquisition = on("acquisition", graph=simulated)
    for options in (("--key", "other/decoder.key"), ("--insecure",)):
        impostor = on("decoder", *options, graph=simulated)
        impostor.wait_for_log("no answer from node 'eeg'")
        acquisition.wait_for_log("no answer from node 'vote'")
        impostor.kill()
        assert "is up" not in impostor.err + acquisition.err
    assert not acquisition.out
    on("decoder", graph=simulated)
    assert acquisition.finish().text == "HI"
    assert "connections refused for an unknown key" in acquisition.err


def test_going_without_keys_takes_a_flag(on, simulated):
    assert_refused(on("decoder", "--key", "absent.key", graph=simulated).finish(), "p300flow keys", "--insecure")
    runs = [on(host, "--insecure", graph=simulated) for host in HOSTS]
    assert [run.finish().status for run in runs] == [0, 0]
    assert runs[0].text == "HI"
    assert "not encrypted" in runs[0].err


@pytest.mark.parametrize("difference", ["graph", "model"])
def test_hosts_that_differ_refuse_each_other(on, simulated, model, tmp_path, difference):
    bias = {"score": model.fitted["score"] | {"bias": model.fitted["score"]["bias"] + 1}}
    type(model)(model.graph, model.montage, model.fitted | bias, model.estimate).save(tmp_path / "other.model")
    options = ("--set", "vote.repetitions=3") if difference == "graph" else ("--model", "other.model")
    for run in (on("acquisition", graph=simulated), on("decoder", *options, graph=simulated)):
        assert_refused(run.finish(), "different graphs or models")
        assert not run.out


def test_key_files_are_private_and_never_replaced(cli, tmp_path):
    assert cli("keys", "two-hosts").status == 0
    for host in HOSTS:
        assert os.name != "posix" or stat.S_IMODE((tmp_path / f"keys/{host}.key").stat().st_mode) == 0o600
    assert_refused(cli("keys", "two-hosts"), "keys already")
    with pytest.raises(InputError, match="key of host 'decoder'"):
        load_keyring(tmp_path / "keys/decoder.key", "acquisition", HOSTS)
    content = json.loads((tmp_path / "keys/decoder.key").read_text())
    (tmp_path / "bad.key").write_text(json.dumps(content | {"secret": zmq.curve_keypair()[1].decode()}))
    with pytest.raises(InputError, match="damaged"):
        load_keyring(tmp_path / "bad.key", "decoder", HOSTS)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"eeg.host": "aquisition"}, "Did you mean 'acquisition'"),
        ({"hosts.decodr": "a"}, "Did you mean 'decoder'"),
        ({"hosts.decoder": "a b"}, "not a host name"),
        ({"hosts.decoder.port": 0}, "host 'decoder'"),
    ],
)
def test_bad_placement(settings, message):
    with pytest.raises(InputError, match=message):
        load_graph("two-hosts", settings)
