"""Frames, the node contract, layouts, graphs, models and recordings."""
