"""Nodes that work on epochs, and need no training."""
