from helpers import write_graph


def test_the_table_shows_each_nodes_process(start, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    nodes = {"eeg": {"type": "simulator", "speed": 1}, "slow": {"type": "decimator", "factor": 2}}
    run = start("run", write_graph(tmp_path, nodes=nodes, edges=["eeg.signal -> slow"]))
    status = run.wait_for(lambda: (own := cli("status", "--check")).status == 0 and own)
    header, *rows = (line.split() for line in status.out_lines[2:])
    assert header[-1] == "pid"
    family = {process.pid: process.cmdline() for process in run.family()}
    assert [(row[0], family[int(row[-1])][-2]) for row in rows] == [("eeg", "eeg"), ("slow", "slow")]
