"""`adaptive`: a pooled autoregression that learns its coefficients from the data in hand."""
