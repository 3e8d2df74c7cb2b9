"""The default forecaster, which combines models of several families."""
