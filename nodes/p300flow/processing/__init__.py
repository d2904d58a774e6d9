"""Nodes that turn signal into decisions."""
