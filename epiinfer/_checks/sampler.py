"""Whether the chains have explored the posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epibase._core import import_arviz
from epiinfer._checks.verdict import Check, judged

# The limits of Vehtari et al. (2021) and, for BFMI, of Betancourt (2016).
MOST_RHAT, LEAST_ESS, _LEAST_BFMI = 1.01, 400, 0.3
# The worst of hundreds of values is worse by chance alone, though each is as well sampled.
MOST_RHAT_OF_MANY, LEAST_ESS_OF_MANY = 1.02, 200
MOST_DIVERGENT = 0.01
# A tree that is cut short is still a valid step, so it matters only if it is the rule.
_MOST_CUT_SHORT = 0.5
_LEAST_INDEPENDENT_DRAWS = 100
_MORE = "(--set draws=…)."
_THINNED = "To keep the files small, thin them (--set thin=…)."
_LONGER = "A longer warm-up may help too (--set warmup=…)."


class Convergence(NamedTuple):
    """The largest R-hat and the least effective sample sizes, and whose they are."""

    r_hat: float
    r_hat_of: str
    ess: float
    ess_of: str
    tail: float
    tail_of: str


def convergence(draws: Mapping[str, np.ndarray]) -> Convergence | None:
    """Of arrays `[chain, draw, …]`; None if none of them varies."""
    import xarray as xr

    flat = {name: x.reshape(*x.shape[:2], -1) for name, x in draws.items()}
    varying = {name: x[..., np.ptp(x, axis=(0, 1)) > 0] for name, x in flat.items()}
    names = [name for name, x in varying.items() for _ in range(x.shape[2])]
    if not names:
        return None
    arviz = import_arviz()
    chains = xr.Dataset({"x": (("chain", "draw", "value"), np.dstack(list(varying.values())))})
    with np.errstate(all="ignore"):
        r_hat, ess = (measure(chains)["x"].to_numpy() for measure in (arviz.rhat, arviz.ess))
        # A quantile that is the largest value splits no draws, and has no effective size.
        tail = np.nan_to_num(arviz.ess(chains, method="tail")["x"].to_numpy(), nan=np.inf)
    # Chains that never move have no variance of their own to compare with.
    r_hat, ess = np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess)
    worst = ((r_hat, r_hat.argmax()), (ess, ess.argmin()), (tail, tail.argmin()))
    return Convergence(*(x for values, i in worst for x in (values[i], names[i])))


def independent_draws(count: int) -> list[Check]:
    """The one check of draws that come from no chain."""
    if count >= _LEAST_INDEPENDENT_DRAWS:
        return []
    return [Check("draws", False, f"{count} draws are too few for intervals. Ask for more.")]


def chain_checks(
    parameters: Mapping[str, np.ndarray], many: Mapping[str, np.ndarray]
) -> list[Check]:
    """R-hat and effective sample size of the parameters, and of the `many` latent values."""
    chains, length = next(iter((parameters or many).values())).shape[:2]
    if chains < 2 or length < 4:
        text = "Convergence cannot be judged. Run at least two chains of many draws."
        return [Check("r_hat", False, text)]
    rows = []
    if found := convergence(parameters):
        rows += [
            judged(
                "r_hat",
                found.r_hat <= MOST_RHAT,
                f"The largest R-hat is {found.r_hat:.3f} ({found.r_hat_of}).",
                f"Above {MOST_RHAT} the chains disagree. Run them for longer {_MORE} {_LONGER}",
            ),
            judged(
                "ess",
                found.ess >= LEAST_ESS,
                f"The smallest effective sample size is {found.ess:.0f} ({found.ess_of}).",
                f"Below {LEAST_ESS} the intervals have a large Monte Carlo error. Ask for more "
                f"draws {_MORE} {_THINNED}",
            ),
            judged(
                "tail_ess",
                found.tail >= LEAST_ESS,
                "The smallest effective sample size at the ends of a 90% interval is "
                f"{found.tail:.0f} ({found.tail_of}).",
                f"Below {LEAST_ESS} those ends have a large Monte Carlo error. Ask for more draws "
                f"{_MORE} {_THINNED}",
            ),
        ]
    if found := convergence(many):
        rows.append(
            judged(
                "regional_convergence",
                found.r_hat <= MOST_RHAT_OF_MANY and found.ess >= LEAST_ESS_OF_MANY,
                f"Among the latent values, the largest R-hat is {found.r_hat:.3f} "
                f"({found.r_hat_of}) and the smallest effective sample size {found.ess:.0f} "
                f"({found.ess_of}).",
                f"They should be at most {MOST_RHAT_OF_MANY} and at least {LEAST_ESS_OF_MANY}. "
                f"Run the chains for longer {_MORE} {_LONGER}",
            )
        )
    return rows


def divergences(statistics: Mapping[str, np.ndarray]) -> tuple[int, int]:
    """The transitions that diverged, and all of them, those that were thinned away included."""
    kept = np.asarray(statistics["diverging"])
    divergent = np.sum(statistics.get("divergences", kept))
    return int(divergent), int(np.sum(statistics.get("transitions", kept.size)))


def hamiltonian_checks(statistics: Mapping[str, np.ndarray]) -> list[Check]:
    """Divergences, tree depth and energy, as far as NUTS's statistics are there."""
    rows = []
    if "diverging" in statistics:
        divergent, transitions = divergences(statistics)
        rows.append(
            judged(
                "divergences",
                divergent < MOST_DIVERGENT * transitions,
                f"{divergent:,} of {transitions:,} transitions diverged.",
                "Part of the posterior may be missed. Raise target_accept (--set target_accept=…).",
            )
        )
    # Files of the first release have thinned energies, and no record of the deepest tree.
    if (cut := statistics.get("reached_max_treedepth")) is not None:
        rows.append(
            judged(
                "tree_depth",
                np.mean(cut) <= _MOST_CUT_SHORT,
                f"{np.mean(cut):.0%} of the transitions reached the maximum tree depth.",
                "The chains mix slowly. Raise max_tree_depth (--set max_tree_depth=…).",
            )
        )
        if np.shape(energy := statistics.get("energy", ()))[-1] > 3:
            bfmi = ((np.diff(energy) ** 2).mean(axis=-1) / np.var(energy, axis=-1)).min()
            rows.append(
                judged(
                    "energy",
                    bfmi >= _LEAST_BFMI,
                    "The lowest BFMI (Bayesian fraction of missing information) of a chain is "
                    f"{bfmi:.2f}.",
                    f"Below {_LEAST_BFMI} the tails may be missed. Give the noise parameters "
                    f"tighter priors (--prior). Longer chains may help {_MORE}",
                )
            )
    return rows
