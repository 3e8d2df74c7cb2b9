"""`seasons`: what followed in the long histories of related signals."""
