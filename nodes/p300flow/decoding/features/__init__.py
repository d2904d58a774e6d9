"""Trained nodes that scale, project or select before a scorer."""
