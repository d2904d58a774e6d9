"""Fitting a decoder, to recordings or during a run."""
