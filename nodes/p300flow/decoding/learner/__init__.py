"""The node that learns during a run: its phases, its buffer of letters, and the choice of a model."""
