import json
from pathlib import Path

import jsonschema
import pytest

from helpers import assert_refused, write_graph
from p300flow import InputError
from p300flow.server.graph.graph import Port
from p300flow.server.graph.graph_file import graph_from_document, load_graph, parse_setting, shipped_graphs

SCHEMA = jsonschema.Draft202012Validator(json.loads((Path(__file__).parents[2] / "docs/graph.schema.json").read_text()))


@pytest.mark.parametrize("name", shipped_graphs())
def test_shipped_graphs_are_valid_and_survive_a_round_trip(name):
    SCHEMA.validate(json.loads(shipped_graphs()[name].read_text()))
    document = json.loads(json.dumps(load_graph(name).to_document()))
    SCHEMA.validate(document)
    assert json.loads(json.dumps(graph_from_document(document).to_document())) == document


@pytest.mark.parametrize("node", [{"type": "bandpass", "lo": 1}, {"type": "xdawn", "components": "4"}])
def test_the_schema_refuses_bad_parameters(node):
    SCHEMA.check_schema(SCHEMA.schema)
    with pytest.raises(jsonschema.ValidationError):
        SCHEMA.validate({"version": 1, "nodes": {"a": node}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": {"filter": {"hihg": 3}}}, "node 'filter': unknown parameter 'hihg'. Did you mean 'high'"),
        ({"nodes": {"filter": {"type": "bandpas"}}}, "node 'filter': unknown type 'bandpas'. Did you mean 'bandpass'"),
        ({"nodes": {"filter": {"low": "1"}}}, "node 'filter': low cannot be '1'"),
        ({"nodes": {"filter": {"order": True}}}, "node 'filter': order cannot be True"),
        ({"nodes": {"filter": {"low": 30}}}, "node 'filter': low .* must be below high"),
        ({"nodes": {"slow": {"factor": 2}}}, "node 'slow': it needs either 'rate' or 'factor'"),
        ({"nodes": {"extra": {"low": 1}}}, "node 'extra' needs a 'type'"),
        ({"nodes": {"extra": 3}}, "node 'extra' must be an object"),
        ({"nodes": {"a.b": {"type": "blda"}}}, "node 'a.b': a name is made of"),
        ({"nodes": {"extra": {"type": "blda"}}}, "node 'extra': its input 'in' is not connected"),
        ({"nodes": {"extra": {"type": "os:getcwd"}}}, "not a subclass of p300flow.Node"),
        ({"nodes": {"extra": {"type": "nowhere:Node"}}}, "cannot load 'nowhere:Node': .* in the folder where"),
        ({"nodes": {"eeg": {"process": "a"}, "vote": {"process": "a"}}}, "can take nothing from another"),
        ({"nodes": {"filter": {"process": "a"}, "vote": {"process": "a"}}}, "would wait for each other"),
        ({"nodes": {"score": {"type": "sklearn", "steps": [{"class": "subprocess:Popen"}]}}}, "not a scikit-learn"),
        ({"nodes": {"score": {"type": "sklearn", "steps": [{"class": "pip.__main__:A"}]}}}, "not a scikit-learn"),
        ({"nodes": {"score": {"type": "sklearn", "steps": [{"class": "sklearn.decomposition:PCA"}]}}}, "last step"),
        ({"edges": ["slow -> filter"]}, "loop: .*filter"),
        ({"edges": ["epochs -> vote"]}, "node 'vote': its input 'in' takes scores, but epochs.out gives epochs"),
        ({"edges": ["slow -> epochs"]}, "write epochs.signal or epochs.events"),
        ({"edges": ["slow -> epochs.signals"]}, "Did you mean 'signal'"),
        ({"edges": ["fitler -> slow"]}, "unknown node 'fitler'. Did you mean 'filter'"),
        ({"edges": ["filter -> slow", "eeg.signal -> slow"]}, "fed by both"),
        ({"edges": ["filter"]}, "an edge is written"),
        ({"egdes": []}, "unknown key 'egdes'. Did you mean 'edges'"),
        ({"version": 2}, "version 2"),
        ({"extends": "graph.json"}, "circle"),
        ({"extends": "rivet2008"}, "Did you mean 'rivet-2008'"),
    ],
)
def test_bad_graphs_name_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_graph(write_graph(tmp_path, **{"extends": "rivet-2008"} | changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"version": 1, "nodes": {"a": {}, "a": {}}}', "'a' is repeated"),
        ('{"version": 1,\n}', "line 2"),
        ('{"version": NaN}', "NaN"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "JSON object"),
        ("{}", "version"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "graph.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_graph(tmp_path / "graph.json")


def test_extending_amends_removes_and_rewires(tmp_path):
    write_graph(tmp_path, "base.json", extends="rivet-2008", nodes={"filter": {"high": 12}})
    path = write_graph(tmp_path, extends="base.json", nodes={"scale": None}, edges=["epochs -> spatial"])
    graph = load_graph(path, {"filter.order": 2})
    assert (graph.nodes["filter"].low, graph.nodes["filter"].high, graph.nodes["filter"].order) == (1, 12, 2)
    assert graph.inputs("spatial") == {"in": Port("epochs", "out")}
    assert "scale" not in graph.nodes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_graph_however_saved(tmp_path, encoding):
    text = '{"version": 1, "extends": "default",\r\n "nodes": {"eeg": {"files": "Zoé.dat"}}}'
    (tmp_path / "graph.json").write_bytes(text.encode(encoding))
    assert load_graph(tmp_path / "graph.json").nodes["eeg"].files == "Zoé.dat"


@pytest.mark.parametrize(("text", "value"), [("4", 4), ('["a"]', ["a"]), ("a=b.dat", "a=b.dat"), ("null", None)])
def test_settings_are_json_or_text(text, value):
    assert parse_setting(f"node.key={text}") == ("node.key", value)


def test_a_node_from_an_entry_point(tmp_path, monkeypatch):
    folder = tmp_path / "plugin-1.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[p300flow.nodes]\ngain = custom_nodes:Gain\n")
    monkeypatch.syspath_prepend(tmp_path)
    graph = load_graph(write_graph(tmp_path, extends="default", nodes={"filter": {"type": "gain", "factor": 2}}))
    assert graph.nodes["filter"].factor == 2


def test_check_draws_or_refuses(cli):
    drawing = cli("check", "rivet-2008")
    assert drawing.status == 0
    assert "spatial (xdawn) components=4" in drawing.out
    assert "--events--> epochs.events" in drawing.out
    assert_refused(cli("check", "default", "--set", "filter.hihg=3"), "'filter'", "'high'")
