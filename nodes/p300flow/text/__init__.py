"""The one editor, for the window and the server: what a word is, and what a cell does to the draft."""
