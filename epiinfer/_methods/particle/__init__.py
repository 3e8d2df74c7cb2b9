"""Particle marginal Metropolis–Hastings on the exact stochastic model."""
