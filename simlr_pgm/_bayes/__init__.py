"""The hierarchical Bayesian SIMLR."""
