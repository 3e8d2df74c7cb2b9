"""The demo, and the papers' studies."""
