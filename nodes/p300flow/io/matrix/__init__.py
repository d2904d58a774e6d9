"""A spatial filter that comes from a file."""
