"""The parts of the ILM. Each is written once, for NumPy and JAX alike."""
