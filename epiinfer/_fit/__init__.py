"""What every fit does with its draws."""
