"""What the cells mean: from sheets to parts, and from parts to one joined table."""
