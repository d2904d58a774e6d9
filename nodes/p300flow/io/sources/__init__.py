"""Nodes that bring signal and events into a graph."""
