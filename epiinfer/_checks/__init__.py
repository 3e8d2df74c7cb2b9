"""The checks that a fit of any model can have."""
