"""The maths: arrays in, arrays out. Signals are (n_times, n_channels)."""
