"""What `epiweave` may use beyond the public names, for its reports and studies."""

from simlr_pgm._plots import MOST_EXPLAINED, plot_explanation

__all__ = ["MOST_EXPLAINED", "plot_explanation"]
