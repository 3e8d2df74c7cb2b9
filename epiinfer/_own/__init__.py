"""Models that users bring: NumPyro programs and simulators."""
