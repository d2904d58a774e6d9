"""A trained decoder, its file, and the graphs that it fits."""
