"""The node server: it moves frames between nodes, restarts the nodes and reports on them. It knows no speller."""
