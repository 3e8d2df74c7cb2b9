"""What `epiweave` may use beyond the public names, for its reports and studies."""

from hybrid._evaluation import BASELINES
from hybrid._plots import close, plot_influence, plot_weekly_beta
from hybrid._seiar.covariates import MOBILITY, POLICY, SETS, covariate

__all__ = [
    "BASELINES",
    "MOBILITY",
    "POLICY",
    "SETS",
    "close",
    "covariate",
    "plot_influence",
    "plot_weekly_beta",
]
