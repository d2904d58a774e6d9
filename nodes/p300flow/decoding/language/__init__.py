"""Which words and characters to expect."""
