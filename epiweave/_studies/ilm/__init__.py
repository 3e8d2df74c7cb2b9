"""The studies of Liu et al."""
