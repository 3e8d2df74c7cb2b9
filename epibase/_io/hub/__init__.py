"""A clone of a hubverse hub: its task file, its data, and submissions that satisfy it."""
