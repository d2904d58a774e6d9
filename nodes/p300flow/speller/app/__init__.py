"""What `p300flow speller` puts around the window: a person's files, a back end, and a simulated person."""
