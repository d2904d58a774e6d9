"""Fits a graph to labelled recordings, and says how well it will spell."""
