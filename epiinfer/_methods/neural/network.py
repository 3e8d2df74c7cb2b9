"""The mixture density network: building it, training it and drawing from it."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from epibase._core import some_of
from epiinfer._checks.verdict import Check, judged
from epiinfer._methods.torch_seed import seeded

# Training ends after so many passes without a gain.
_PATIENCE = 6
# The most by which the log width of a parameter's posterior may still fall in so many passes.
_MOST_GAIN = 0.1
# One and a half times the prior's 90% interval.
_TOO_WIDE = 1.5 * 3.29


def scales_of(positions: np.ndarray, features: np.ndarray) -> dict[str, np.ndarray]:
    """The mean and the deviation of each column of the two tables."""
    return {
        name: np.stack([x.mean(axis=0), x.std(axis=0) + least])
        for name, x, least in (("positions", positions, 1e-9), ("features", features, 0.05))
    }


def standard(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Values as the network takes them."""
    return ((values - scale[0]) / scale[1]).clip(-8, 8).astype(np.float32)


def rebuild(weights: Mapping[str, np.ndarray], scales: Mapping[str, np.ndarray]) -> Any:
    """The torch module with these weights."""
    with seeded(0) as torch:
        sizes = [scales[name].shape[1] for name in ("positions", "features")]
        network = _builder(sizes[1])(*(torch.randn(4, size) for size in sizes))
        network.load_state_dict({name: torch.tensor(x) for name, x in weights.items()})
    return network.eval()


def draw(
    network: Any, scales: Mapping[str, np.ndarray], observed: np.ndarray, count: int, seed: int
) -> np.ndarray:
    """Positions `[draw, case, coordinate]` for the features `observed`, a row a case."""
    with seeded(seed) as torch, torch.no_grad():
        condition = torch.tensor(standard(observed, scales["features"]))
        sampled = network.sample((count,), condition).numpy()
    mean, deviation = scales["positions"]
    return np.asarray(mean + deviation * sampled.astype(float))


def _builder(features: int) -> Any:
    from sbi.neural_nets import posterior_nn
    from torch import nn

    embedding = nn.Sequential(nn.Linear(features, 96), nn.SiLU(), nn.Linear(96, 48), nn.SiLU())
    return posterior_nn(
        "mdn",
        z_score_theta="none",
        z_score_x="none",
        hidden_features=64,
        num_components=3,
        embedding_net=embedding,
    )


class _NoTracker:
    """Stands in for TensorBoard, which would write into the working directory."""

    log_dir = None

    def __getattr__(self, name: str) -> Any:
        return lambda *args, **kwargs: None


def train_network(
    positions: np.ndarray, features: np.ndarray, epochs: int, seed: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The weights of a network, and its loss on held-out simulations after each epoch.

    The positions and features are standardised.
    """
    from sbi.inference import NPE

    # sbi prints its progress, and warns of the limit on epochs, which `training_check` judges.
    quiet = contextlib.redirect_stdout(io.StringIO())
    with seeded(seed) as torch, quiet, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        trainer = NPE(
            density_estimator=_builder(features.shape[1]),
            tracker=_NoTracker(),
            show_progress_bars=False,
        )
        trainer.append_simulations(torch.tensor(positions), torch.tensor(features))
        network = trainer.train(
            training_batch_size=256,
            learning_rate=2e-3,
            stop_after_epochs=_PATIENCE,
            max_num_epochs=epochs,
        )
    weights = {name: value.numpy() for name, value in network.state_dict().items()}
    return weights, np.array(trainer.summary["validation_loss"], float)


def training_check(losses: np.ndarray, parameters: int) -> Check:
    """Whether the loss on held-out simulations had levelled off when training ended."""
    remedy = "The network is undertrained. Ask for more epochs and more simulations."
    if len(losses) <= _PATIENCE:
        return Check("training", False, f"Training ended after only {len(losses)} passes. {remedy}")
    gain = max(losses[:-_PATIENCE].min() - losses.min(), 0.0) / parameters
    fact = (
        f"In the last {_PATIENCE} of {len(losses)} passes over the simulations, the posterior of "
        f"held-out ones narrowed by {1 - np.exp(-gain):.0%} for each parameter."
    )
    return judged("training", gain <= _MOST_GAIN, fact, remedy)


def width_check(scores: Mapping[str, np.ndarray]) -> list[Check]:
    """A failed check if draws, as normal scores of their priors, are much wider than those."""
    wide = [name for name, z in scores.items() if np.ptp(np.quantile(z, [0.05, 0.95])) > _TOO_WIDE]
    text = (
        f"The posterior of {some_of(wide)} is much wider than the prior, so the network has not "
        "learned it. Ask for more simulations."
    )
    return [Check("width", False, text)] if wide else []
