"""The checks of a fit. Each takes the values that it needs, and gives rows of the verdict."""
