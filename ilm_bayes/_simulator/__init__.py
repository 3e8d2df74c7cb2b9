"""The exact stochastic simulator."""
