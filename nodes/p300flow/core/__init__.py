"""Frames, the node contract, layouts, recordings, montages and errors."""
