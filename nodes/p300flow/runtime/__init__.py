"""Runs a graph, as one process a node or inline."""
