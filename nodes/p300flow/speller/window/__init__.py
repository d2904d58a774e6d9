"""The speller's window: a client of the JSON markers over LSL, which imports only the editor from the rest."""

import os

# Or pygame would greet on standard output, which is for the person's text.
os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
