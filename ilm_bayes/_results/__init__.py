"""A fit, with its checks, plots and exports."""
