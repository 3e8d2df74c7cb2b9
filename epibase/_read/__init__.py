"""Readers: file → sheet of cells → part → one joined table. Only they know publishers."""
