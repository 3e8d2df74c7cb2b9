"""Drawing from a Laplace approximation."""

from __future__ import annotations

import numpy as np
from scipy import interpolate, special

from epibase._nowcast.bayes.laplace import GRID_POINTS, Laplace
from epibase._nowcast.bayes.posterior import Posterior

# Where the marginal posterior of a log dispersion is worked out, around its mode.
_AROUND = 4 * np.linspace(-1, 1, 17) ** 3
# Beyond this error of a log mean, one Newton step would overshoot.
_LARGEST_MISS = 3.0


def draw(fit: Laplace, draws: int, rng: np.random.Generator) -> Posterior:
    """Draw from the Gaussian, and correct for the main ways in which it errs."""
    parameters = _draw_parameters(fit, draws, rng)
    shared = rng.standard_normal((draws, len(fit.shared))) @ fit.root.T
    own = np.stack(
        [
            rng.standard_normal((draws, len(r.root))) @ r.root.T - shared @ r.follows.T
            for r in fit.regions
        ],
        axis=1,
    )
    shared, own = _straightened(fit, *_widened(fit, shared, own, parameters))
    return Posterior(parameters | fit.named(shared, own), fit.converged)


def _draw_parameters(fit: Laplace, draws: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    drawn = {name: np.full(draws, value) for name, value in fit.values.items()}
    for name, (logs, chances) in fit.scale_posteriors().items():
        drawn[name] = np.exp(rng.choice(logs, draws, p=chances))
    loss = fit.dispersion_loss()
    best = np.log([fit.values[name] for name in fit.free_dispersions])
    for axis, (name, (grid, _)) in zip(
        np.eye(len(best)), fit.free_dispersions.items(), strict=True
    ):
        centre = axis @ best
        logs = np.unique((centre + _AROUND).clip(grid[0], grid[-1]))
        losses = [loss(best + axis * (x - centre)) for x in logs]
        fine = np.linspace(logs[0], logs[-1], GRID_POINTS)
        chances = special.softmax(-interpolate.PchipInterpolator(logs, losses)(fine))
        drawn[name] = np.exp(rng.choice(fine, draws, p=chances))
    return drawn


def _linear(fit: Laplace, shared: np.ndarray, own: np.ndarray, r: int) -> np.ndarray:
    """[draw, cell]: how these departures from the mode move a region's log means, linearly."""
    region = fit.regions[r]
    free = own[:, r] + shared @ region.follows.T
    return shared @ region.shared_slopes.T + free @ region.own_slopes.T


def _widened(
    fit: Laplace, shared: np.ndarray, own: np.ndarray, parameters: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Departures in which what the data leave open varies with the scale that was drawn."""
    left, departures = fit.left_open(), fit.named(shared, own)
    added = [shared[..., :0]], [own[..., :0]]
    for effect in fit.stream.effects:
        ratio = parameters[effect.scale] / fit.values[effect.scale]
        extra = departures[effect.name] * (np.power.outer(ratio, left[effect.name]) - 1)
        added[effect.regional].append(extra.reshape(*extra.shape[:-2], -1))
    more = [np.concatenate(parts, axis=-1) for parts in added]
    # Sums of coefficients that the data do determine must stay where they were.
    pulls = [
        region.weights * _linear(fit, more[0], more[1], r) for r, region in enumerate(fit.regions)
    ]
    back = fit.solve(pulls, 0.0, 0 * fit.own)
    return shared + more[0] - back[0], own + more[1] - back[1]


def _straightened(
    fit: Laplace, shared: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients whose log means, which are not linear in them, are Gaussian after all."""
    means = fit.means(fit.shared, fit.own)
    crowding = means * fit.excess(fit.values)
    # A count's likelihood is skewed in its log mean, so the mean lies off the mode.
    centres = np.log(means) - 0.5 * fit.cell_variances() * (1 - crowding) / (1 + crowding)
    pulls, design = [], fit.design.astype(np.float32)
    for r, centre in enumerate(np.split(centres, fit.cuts)):
        both = np.hstack([fit.shared + shared, fit.own[r] + own[:, r]], dtype=np.float32)
        predictor = np.tensordot(both, design, (1, 2))
        predictor += fit.stream.centre[r]
        actual = fit.stream.log_mean(predictor, r)[:, fit.seen[r]]
        miss = centre + _linear(fit, shared, own, r) - actual
        pulls.append(fit.regions[r].weights * miss.clip(-_LARGEST_MISS, _LARGEST_MISS))
    moves = fit.solve(pulls, 0.0, 0 * fit.own)
    return fit.shared + shared + moves[0], fit.own + own + moves[1]
