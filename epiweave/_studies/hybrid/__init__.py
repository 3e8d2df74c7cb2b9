"""The studies of Wang et al."""
