"""The Bayesian SIMLR as a problem for the methods and checks of `epiinfer`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epibase import EpiData
from epiinfer._seam import ProgramProblem

if TYPE_CHECKING:
    import xarray as xr

    from epiinfer import Verdict

_VARYING = ("region_persistence", "region_noise", "week_shock")


@dataclass(frozen=True, eq=False, repr=False)
class SimlrProblem(ProgramProblem):
    """Its data are the model's arrays, whose `reports` have a gap wherever they have no weight."""

    @classmethod
    def of(cls, model: Any, priors: Any, data: Any, **options: Any) -> SimlrProblem:
        return cls(
            model, None, with_gaps(model._lay(data).arrays) if isinstance(data, EpiData) else data
        )

    @property
    def function(self) -> Callable[..., Any]:
        return partial(_program, self.model._concentrations() if "lags" in self.data else {})


def _program(concentrations: Mapping[str, Any], /, reports: Any = None, **arrays: Any) -> None:
    from simlr_pgm._bayes.story import model

    shown = arrays["weight"] if reports is None else reports
    model(arrays | {"reports": shown}, concentrations, observe=reports is not None)


def with_gaps(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays, with no report where it has no weight."""
    return {**arrays, "reports": np.where(arrays["weight"] > 0, arrays["reports"], np.nan)}


def verdict_of(
    model: Any,
    arrays: Mapping[str, np.ndarray],
    posterior: xr.Dataset,
    diverging: np.ndarray | None,
) -> Verdict:
    """The checks of any NumPyro program, on draws that left out their standard variates."""
    from epibase._baselines import PRIOR

    draws = {str(name): x.to_numpy().astype(float) for name, x in posterior.items()}
    mean, deviation = np.array(list(PRIOR.values())).T
    draws["_c"] = (draws["coefficient"] - mean) / deviation
    draws |= {f"_{name}": draws[name] / draws[f"{name}_sd"][..., None] for name in _VARYING}
    chains = posterior.sizes["chain"] > 1
    notes = () if chains else (_APPROXIMATE,)
    statistics = {} if diverging is None else {"diverging": diverging}
    problem = SimlrProblem(model, None, with_gaps(arrays))
    return problem.fit_of_draws(
        model.inference, draws, notes=notes, sample_stats=statistics
    ).verdict()


_APPROXIMATE = (
    "These draws come from no chains whose convergence could be checked, and a variational fit's "
    'coefficients are too narrow. Confirm with inference="nuts".'
)
