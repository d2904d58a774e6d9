"""Nodes for any signal, and the names of channels and units."""
