"""What the ILM assumes: its structure, parameters, priors and data."""
