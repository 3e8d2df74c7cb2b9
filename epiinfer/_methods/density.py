"""A posterior in the coordinates of `Nuts`, for another sampler."""

from __future__ import annotations

from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import child_rng
from epiinfer._problem.problem import DIFFERENTIATE, kind_of, require_capability


class Density:
    """The log posterior that `Nuts` samples, after its Laplace approximation has whitened it.

    A position is one unbounded vector, and the posterior is about a standard normal in it. So
    another sampler can be compared with ours by its gradients. Each may take longer than ours.

    Attributes:
        model: Any model with a likelihood that has a gradient.
        data: What the model takes, as for `Nuts.fit`.
        priors: Those of an ILM, by default `Priors()`.
        seed: Fixes the search for the mode.

    Examples:
        >>> import jax
        >>> import numpy as np
        >>> from epiinfer import Density
        >>> from ilm_bayes import task
        >>> easy = task("easy")
        >>> truth, outbreak = easy.outbreak()  # simulated
        >>> density = Density(easy.model, outbreak, easy.priors)
        >>> with jax.enable_x64(True):
        ...     slope = jax.grad(density.log_density)(np.zeros(density.size))
        >>> bool(np.abs(np.asarray(slope)).max() < 0.1)  # the mode is at 0
        True
    """

    def __init__(self, model: Any, data: Any, priors: Any = None, *, seed: int = 0) -> None:
        from epiinfer._methods.gradient.posterior import posterior_of

        kind = kind_of(model)
        self._problem = kind.of(model, kind.priors_for(model, priors), data)
        require_capability("Density", DIFFERENTIATE, self._problem.lacking)
        with posterior_of(self._problem) as self._posterior:
            self._whitening = self._posterior.approximate(child_rng(seed, "nuts"))[0]

    @property
    def size(self) -> int:
        """The length of a position."""
        return len(self._whitening.centre)

    def log_density(self, position: Any) -> Any:
        """The log posterior up to a constant, for JAX to trace and differentiate.

        Args:
            position: A vector of `size` numbers.

        Returns:
            One number. Call it, and run your sampler, within `with jax.enable_x64(True):`.
        """
        import jax

        geometry = self._posterior.code.geometry
        if geometry.double and not jax.config.jax_enable_x64:
            raise InputError(
                "This density needs double precision. Run your sampler within "
                "`with jax.enable_x64(True):`."
            )
        # Not our gradient in one kernel: that compiles only under our own compiler options.
        return geometry.log_density(self._posterior.inputs, self._whitening.position(position))

    def fit(self, method: str, positions: Any, **extras: Any) -> Any:
        """Make a fit of a sampler's draws.

        Args:
            method: A name for the sampler.
            positions: `[draw, coordinate]` or `[chain, draw, coordinate]`.
            **extras: Other attributes of the fit, such as `seconds`, `gradients` or `sample_stats`.

        Returns:
            The model's kind of `Fit`, with the same checks and plots as one by `Nuts`.
        """
        z = np.array(positions, float, ndmin=3)
        if z.ndim != 3 or z.shape[2] != self.size or not np.isfinite(z).all():
            raise InputError(
                f"The positions have the shape {np.shape(positions)}. Give finite numbers as "
                f"[chain, draw, {self.size}]."
            )
        with self._posterior.code.precision():
            sites = self._posterior.describe(np.apply_along_axis(self._whitening.position, 2, z))
        return self._problem.fit(method, sites, **extras)
