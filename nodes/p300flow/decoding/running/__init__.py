"""What a decoder adds to a run on the server: its plan, its nodes' wrappers, and its controls."""
