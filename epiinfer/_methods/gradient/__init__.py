"""What the methods that follow the gradient of the NumPyro model share. All import JAX."""
