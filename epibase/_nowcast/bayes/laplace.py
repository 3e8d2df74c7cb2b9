"""A nested Laplace approximation to the posterior of one stream.

Given the scales and dispersions, the coefficients are nearly Gaussian around their mode, which
Newton's method finds. That Gaussian gives the marginal likelihood of the scales and dispersions,
and the two steps alternate. Regions meet only in the shared coefficients, so each is eliminated on
its own, and the work grows in proportion to their number.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, special

from epibase._core.priors import Prior
from epibase._nowcast.bayes.effects import Effect, Priors
from epibase._nowcast.bayes.streams import Stream

_MOST_ROUNDS = 60
# The search ends when no log scale moves by more, and the mode's log density gains less.
_SCALE_TOLERANCE, _MODE_TOLERANCE = 0.04, 0.5
_LONGEST_STEP = 3.0
_DAMPING = 0.7
GRID_POINTS = 401


@dataclass(frozen=True, eq=False)
class _Region:
    """One region's part of the Gaussian, with its own coefficients eliminated.

    Attributes:
        shared_slopes: [cell, shared]: the derivatives of the log means, if the own ones follow.
        own_slopes: [cell, own].
        weights: [cell]: the curvature of the log likelihood in the log mean.
        root: [own, own]: a square root of the own coefficients' covariance, given the shared.
        follows: [own, shared]: by how much they fall when a shared one rises.
    """

    shared_slopes: np.ndarray
    own_slopes: np.ndarray
    weights: np.ndarray
    root: np.ndarray
    follows: np.ndarray


class Laplace:
    """The Gaussian around the mode, which is searched for at once.

    Attributes:
        shared: The mode of the coefficients that all regions share.
        own: [region, coefficient]: that of the others.
        values: The scales and dispersions at which it was found.
        root: A square root of the shared coefficients' covariance.
        regions: The rest of the Gaussian.
        converged: False if the search gave up.
    """

    def __init__(self, stream: Stream, priors: Priors) -> None:
        self.stream = stream
        self.shared_effects = [effect for effect in stream.effects if not effect.regional]
        self.own_effects = [effect for effect in stream.effects if effect.regional]
        self.priors = {name: priors[name] for name in stream.parameters}
        self.values = {
            name: float(prior.quantile(0.5)) if isinstance(prior, Prior) else prior
            for name, prior in self.priors.items()
        }
        self.free_dispersions = {
            name: _grid(prior)
            for name in stream.dispersions
            if isinstance(prior := priors[name], Prior)
        }
        self.design = np.concatenate(
            [effect.design() for effect in (*self.shared_effects, *self.own_effects)], axis=-1
        )
        self.seen = np.isfinite(stream.counts)
        self.counts, self.first_delay = stream.counts[self.seen], stream.since[self.seen] + 1
        self.cuts = np.cumsum(self.seen.sum(axis=(1, 2)))[:-1]
        self.shared = np.zeros(len(self._scales(self.shared_effects)))
        self.own = np.zeros((len(self.seen), len(self._scales(self.own_effects))))
        self.converged = self._search()

    def _search(self) -> bool:
        for _ in range(_MOST_ROUNDS):
            self.expand()
            gain = self.newton_step()
            # Far from the mode, the Gaussian says nothing about the scales.
            if gain < 0.05 * len(self.counts) + 5:
                moved = self._update_parameters()
                if moved < _SCALE_TOLERANCE and gain < _MODE_TOLERANCE + 1e-3 * len(self.counts):
                    self.expand()
                    self.newton_step()
                    return True
        return False

    def _scales(self, effects: list[Effect]) -> np.ndarray:
        scales = [self.values[effect.scale] for effect in effects]
        return np.repeat(scales, _sizes(effects))

    def _predictor(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        both = np.hstack([np.broadcast_to(shared, (len(own), len(shared))), own])
        return np.tensordot(both, self.design, (1, 2))

    def means(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """[cell]: the expected counts under these coefficients."""
        predictor = self.stream.centre + self._predictor(shared, own)
        return np.exp(self.stream.log_mean(predictor)[self.seen])

    def excess(self, values: dict[str, float]) -> np.ndarray:
        """[cell]: the squared dispersion, so that a variance is mean + excess × mean²."""
        return self.stream.dispersion(values)[self.first_delay] ** 2

    def _log_density(self, shared: np.ndarray, own: np.ndarray) -> float:
        fit = _log_likelihood(self.counts, self.means(shared, own), self.excess(self.values))
        shared, own = (
            shared / self._scales(self.shared_effects),
            own / self._scales(self.own_effects),
        )
        return fit - 0.5 * (np.sum(shared**2) + np.sum(own**2))

    def expand(self) -> None:
        """Set the Gauss–Newton Gaussian around the present coefficients."""
        predictor = self.stream.centre + self._predictor(self.shared, self.own)
        means, split = self.means(self.shared, self.own), len(self.shared)
        weights = _curvature(self.counts, means, self.excess(self.values))
        precision = np.diag(self._scales(self.shared_effects) ** -2.0)
        own_prior = np.diag(self._scales(self.own_effects) ** -2.0)
        self.regions = []
        for r, weight in enumerate(np.split(weights, self.cuts)):
            slopes = (self.stream.jacobian(predictor[r], r) @ self.design)[self.seen[r]]
            weighted = slopes * np.sqrt(weight)[:, None]
            curvature = weighted.T @ weighted
            root = _covariance_root(curvature[split:, split:] + own_prior)
            follows = root @ (root.T @ curvature[split:, :split])
            precision += curvature[:split, :split] - curvature[:split, split:] @ follows
            shared, own = slopes[:, :split], slopes[:, split:]
            shared = shared - own @ follows if own.size else shared
            self.regions.append(_Region(shared, own, weight, root, follows))
        self.root = _covariance_root(precision)

    def solve(
        self, pulls: list[np.ndarray], on_shared: np.ndarray | float, on_own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The move that answers forces on the log means, [region][…, cell], and on coefficients."""
        parts = list(zip(self.regions, pulls, on_own, strict=True))
        force = on_shared + sum(p @ r.shared_slopes - own @ r.follows for r, p, own in parts)
        shared = force @ self.root @ self.root.T
        moves = [
            (p @ r.own_slopes + own) @ r.root @ r.root.T - shared @ r.follows.T
            for r, p, own in parts
        ]
        return shared, np.stack(moves, axis=-2)

    def newton_step(self) -> float:
        """Move towards the mode, and return the gain in log density."""
        means = self.means(self.shared, self.own)
        scores = (self.counts - means) / (1 + means * self.excess(self.values))
        shared, own = self.solve(
            np.split(scores, self.cuts),
            -self.shared / self._scales(self.shared_effects) ** 2,
            -self.own / self._scales(self.own_effects) ** 2,
        )
        size = _LONGEST_STEP / max(np.abs(self._predictor(shared, own)).max(), _LONGEST_STEP)
        before = self._log_density(self.shared, self.own)
        for length in size * 0.5 ** np.arange(20):
            trial = self.shared + length * shared, self.own + length * own
            if (after := self._log_density(*trial)) >= before:
                self.shared, self.own = trial
                return (after - before) / size
        return 0.0

    def cell_variances(self) -> np.ndarray:
        """[cell]: the posterior variance of each log mean."""
        return np.concatenate(
            [
                _variances(r.shared_slopes, self.root) + _variances(r.own_slopes, r.root)
                for r in self.regions
            ]
        )

    def left_open(self) -> dict[str, np.ndarray]:
        """By effect, the share of each coefficient's prior variance that the data leave."""
        own = [_row_norms(r.root) + _row_norms(r.follows @ self.root) for r in self.regions]
        variances = self.named(_row_norms(self.root), np.array(own))
        return {e.name: variances[e.name] / self.values[e.scale] ** 2 for e in self.stream.effects}

    def named(self, shared: np.ndarray, own: np.ndarray) -> dict[str, np.ndarray]:
        """The last axes of the shared and the regional values, taken apart by effect."""
        return {
            effect.name: part.reshape(*part.shape[:-1], *effect.shape)
            for effects, values in ((self.shared_effects, shared), (self.own_effects, own))
            for effect, part in zip(effects, _by_effect(effects, values), strict=True)
        }

    def scale_posteriors(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each free scale's logs on a grid, and their probabilities given the other scales."""
        modes, found = self.named(self.shared, self.own), {}
        own = np.array([np.hstack([r.root, r.follows @ self.root]).T for r in self.regions])
        roots = self.named(self.root.T, own)
        for effect in self.stream.effects:
            if isinstance(prior := self.priors[effect.scale], Prior):
                logs, density = _grid(prior)
                now, size = self.values[effect.scale], np.prod(effect.shape)
                root = roots[effect.name].reshape(*roots[effect.name].shape[:-2], size) / now
                # Along these axes both prior and posterior are independent, so the likelihood of
                # another scale has a closed form.
                left, axes = np.linalg.eigh(root.swapaxes(-1, -2) @ root)
                mode = (modes[effect.name].reshape(-1, 1, size) / now @ axes).ravel()
                left, ratio = left.ravel().clip(1e-12, 1), (np.exp(logs)[:, None] / now) ** 2
                spread = left + ratio * (1 - left)
                fit = (mode**2 * (ratio - 1) / spread - np.log(spread)).sum(axis=1) / 2
                found[effect.scale] = logs, special.softmax(density + fit)
        return found

    def _update_parameters(self) -> float:
        """Move the scales and dispersions, and return the largest change of a log."""
        before = dict(self.values)
        # Scales that compete for the same variation would overshoot if each went all the way.
        moved = {
            name: _DAMPING * logs @ chances + (1 - _DAMPING) * np.log(before[name])
            for name, (logs, chances) in self.scale_posteriors().items()
        }
        if self.free_dispersions:
            start = np.log([before[name] for name in self.free_dispersions])
            lowest, highest = np.array([g[0][[0, -1]] for g in self.free_dispersions.values()]).T
            bounds = optimize.Bounds(*(np.clip(start + x, lowest, highest) for x in (-1, 1)))
            options = {"ftol": 1e-7, "eps": 1e-4}
            best = optimize.minimize(self.dispersion_loss(), start, bounds=bounds, options=options)
            moved |= dict(zip(self.free_dispersions, best.x, strict=True))
        self.values |= {name: float(np.exp(x)) for name, x in moved.items()}
        return max(abs(np.log(self.values[name] / before[name])) for name in before)

    def dispersion_loss(self) -> Callable[[np.ndarray], float]:
        """Minus the log marginal posterior of the free dispersions' logs."""
        means, variances = self.means(self.shared, self.own), self.cell_variances()
        held = (1 - variances * np.concatenate([r.weights for r in self.regions])).clip(1e-9)
        grids = self.free_dispersions

        def loss(logs: np.ndarray) -> float:
            excess = self.excess(self.values | dict(zip(grids, np.exp(logs), strict=True)))
            prior = sum(np.interp(x, *grid) for x, grid in zip(logs, grids.values(), strict=True))
            # The determinant of the Gaussian allows for what the coefficients have fitted.
            volume = np.log(held + variances * _curvature(self.counts, means, excess))
            return 0.5 * volume.sum() - _log_likelihood(self.counts, means, excess) - prior

        return loss


def _sizes(effects: list[Effect]) -> np.ndarray:
    return np.array([np.prod(effect.shape) for effect in effects], dtype=int)


def _by_effect(effects: list[Effect], values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum(_sizes(effects)), axis=-1)[:-1]


def _row_norms(matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", matrix, matrix)


def _variances(slopes: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Those of `slopes @ x`, if x has a covariance with this upper triangular root."""
    if not slopes.size:
        return np.zeros(len(slopes))
    return _row_norms(linalg.blas.dtrmm(1.0, root, slopes.T, trans_a=True).T)


def _covariance_root(precision: np.ndarray) -> np.ndarray:
    if not precision.size:
        return precision
    return linalg.lapack.dtrtri(linalg.cholesky(precision, check_finite=False))[0]


def _log_likelihood(counts: np.ndarray, means: np.ndarray, excess: np.ndarray) -> float:
    """Negative binomial, without the factorials of the counts."""
    size, crowding = 1 / excess, means * excess
    ways = special.gammaln(counts + size) - special.gammaln(size)
    return float(
        np.sum(ways + special.xlogy(counts, crowding) - (counts + size) * np.log1p(crowding))
    )


def _curvature(counts: np.ndarray, means: np.ndarray, excess: np.ndarray) -> np.ndarray:
    return means * (1 + counts * excess) / (1 + means * excess) ** 2


@lru_cache(maxsize=64)
def _grid(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Logs of a positive parameter over all of its prior, and the log density of each."""
    low, high = np.log(np.maximum(prior.quantile(np.array([1e-6, 1 - 1e-6])), 1e-4))
    logs = np.linspace(low, high, GRID_POINTS)
    return logs, prior.log_density(np.exp(logs)) + logs
