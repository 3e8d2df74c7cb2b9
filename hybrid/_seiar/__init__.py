"""The compartment model, its inputs and its inverse."""
