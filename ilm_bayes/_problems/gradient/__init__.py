"""The coordinates in which the gradient methods explore the ILMs."""
