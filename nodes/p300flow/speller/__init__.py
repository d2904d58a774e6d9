"""The speller: its window, and what `p300flow speller` puts around that."""
