"""Graphs, their files, and the finding of node types."""
