"""Graphs and their files, the node types, and the model file."""
