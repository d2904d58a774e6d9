"""The speller's window: a client of the JSON markers over LSL, which imports nothing from the rest."""
