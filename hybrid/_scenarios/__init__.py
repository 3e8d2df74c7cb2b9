"""Projections under changes that the user sets."""
