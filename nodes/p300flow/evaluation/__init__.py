"""Measures decoders and electrodes, and writes reports."""
