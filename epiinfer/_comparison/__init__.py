"""Several methods on one outbreak, or on many simulated ones."""
