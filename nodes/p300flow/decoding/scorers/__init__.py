"""Nodes that turn epochs into scores."""
