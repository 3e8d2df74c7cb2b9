"""What a method may ask of a model, its priors and its data."""
