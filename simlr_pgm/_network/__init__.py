"""The Bayesian network of policy changes, and the mixture that it weighs."""
