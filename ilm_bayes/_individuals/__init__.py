"""The individual-level model for data on individuals (Deardon et al. 2010)."""
