"""What the numbers of a table mean: their period, their kind, and repeated or absent rows."""
