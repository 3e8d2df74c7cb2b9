"""The Bayesian model of a reporting triangle, and two ways to fit it."""
