"""Nodes that are other programs."""
