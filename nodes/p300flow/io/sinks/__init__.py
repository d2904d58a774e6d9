"""Nodes that take results out of a graph."""
