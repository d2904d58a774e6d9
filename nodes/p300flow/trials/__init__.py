"""Layouts, the frames of trials and decisions, recordings, and markers read as trials."""
