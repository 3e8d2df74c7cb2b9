"""An amortised neural posterior, trained on the simulator with the sbi library."""

from __future__ import annotations

import contextlib
import io
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from epibase import EpiData, InputError
from epibase._core import (
    MAX_DRAWS,
    PathLike,
    Progress,
    Stored,
    check_range,
    child_seed,
    require,
    run_tasks,
)
from ilm_bayes._methods.coordinates import Coordinates
from ilm_bayes._methods.features import observed_features, simulate_features, strangeness
from ilm_bayes._methods.method import BuiltIn
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._results.fit import ILMFit

_BATCH = 2_000
_KEPT_SIMULATIONS = 5_000
_WARN_ABOVE, _STOP_ABOVE = 1.5, 3.0
_TORCH_STATE = threading.Lock()


@dataclass(frozen=True, eq=False)
class Neural(BuiltIn):
    """Neural posterior estimation: a mixture density network from curves to parameters.

    `fit` trains and answers at once. `train` gives a `NeuralPosterior` that answers for any data of
    the same shape in a fraction of a second.

    Attributes:
        simulations: Epidemics drawn from the prior to train on.
        epochs: The most passes over them; training also stops when it no longer improves.
        draws: Posterior draws.
    """

    name: ClassVar[str] = "neural"

    _: KW_ONLY
    simulations: int = 40_000
    epochs: int = 40
    draws: int = 1_000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("simulations", self.simulations, 200, 5_000_000, whole=True)
        check_range("epochs", self.epochs, 1, 10_000, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)

    def fit(self, data: EpiData | Outbreak, *, seed: int = 0, **work: Any) -> ILMFit:
        """Train for these data and draw from their posterior. Takes `train`'s keywords."""
        outbreak = self.model._observe_for(self.priors, data)
        network = self.train(outbreak, seed=seed, **work)
        fit = network.fit(outbreak, seed=seed)
        return replace(fit, seconds=fit.seconds + network.seconds, simulations=self.simulations)

    def train(
        self,
        like: EpiData | Outbreak,
        *,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> NeuralPosterior:
        """Train for data with the steps, origin and gaps of `like`; its counts are not used."""
        require("sbi", "neural")
        began = time.perf_counter()
        model, priors, outbreak = self._prepare(like)
        pattern = replace(outbreak, counts=outbreak.counts * 0)
        parameters = priors.sample(self.simulations, seed=seed)
        batches = [
            (model, pattern, parameters.iloc[i : i + _BATCH], child_seed(seed, "neural", i))
            for i in range(0, self.simulations, _BATCH)
        ]
        work: dict[str, Any] = {"progress": progress, "checkpoint": checkpoint}
        features = np.concatenate(
            run_tasks(simulate_features, batches, executor=executor, label="Simulating", **work)
        )
        coordinates = Coordinates(model, priors, priors.free, 0.6 * outbreak.steps)
        positions = coordinates.forward(parameters)
        scales = {
            name: np.stack([x.mean(axis=0), x.std(axis=0) + least])
            for name, x, least in (("positions", positions, 1e-9), ("features", features, 0.05))
        }
        standard = (
            _standard(positions, scales["positions"]),
            _standard(features, scales["features"]),
        )
        task = (*standard, self.epochs, seed)
        (weights,) = run_tasks(_train, [task], label="Training the network", **work)
        seconds = time.perf_counter() - began
        kept = features[:_KEPT_SIMULATIONS].copy()
        return NeuralPosterior(self, coordinates, pattern, weights, scales, kept, seconds)


@dataclass(frozen=True, eq=False, repr=False)
class NeuralPosterior(Stored):
    """A trained network. It is itself a method: its `fit` needs no more simulations.

    Attributes:
        method: The settings that it was trained with.
        seconds: Wall time of simulating and training.
    """

    name: ClassVar[str] = "neural"

    method: Neural
    _coordinates: Coordinates
    _pattern: Outbreak
    _weights: Mapping[str, np.ndarray]
    _scales: Mapping[str, np.ndarray]
    _simulated: np.ndarray
    seconds: float

    @cached_property
    def _network(self) -> Any:
        import torch

        sizes = (self._scales[name].shape[1] for name in ("positions", "features"))
        network = _builder(self._simulated.shape[1])(*(torch.randn(4, size) for size in sizes))
        network.load_state_dict({name: torch.tensor(x) for name, x in self._weights.items()})
        return network.eval()

    def fit(self, data: EpiData | Outbreak, *, seed: int = 0, **work: Any) -> ILMFit:
        """Draw from the posterior. Data unlike the simulations get a warning, or are refused.

        Draws are made in unbounded coordinates, so none is rejected and sampling cannot hang.
        """
        require("sbi", "neural")
        began, pattern = time.perf_counter(), self._pattern
        outbreak = replace(self.method.model, step=pattern.step).observe(data)
        if outbreak.origin != pattern.origin or not np.array_equal(outbreak.spans, pattern.spans):
            raise InputError(
                f"The network was trained for {pattern.steps} steps from {pattern.origin}, and "
                f"these data have {outbreak.steps} from {outbreak.origin}, or other gaps. Train "
                "one for them."
            )
        model = replace(self._coordinates.model, start=outbreak.start)
        observed = observed_features(model, outbreak)
        strange = strangeness(self._simulated, observed)
        complaint = (
            f"The curves of {outbreak.origin} and its neighbours are unlike the simulations "
            f"({strange:.1f} times as far from the nearest as simulations are from each other)"
        )
        if not strange <= _STOP_ABOVE:
            raise InputError(
                f"{complaint}, so the network's answer would mean nothing. Check the start date, "
                "widen the priors, or use nuts."
            )
        with _seeded(0):
            network = self._network
        with _seeded(seed) as torch, torch.no_grad():
            condition = torch.tensor(_standard(observed, self._scales["features"]))
            sampled = network.sample((self.method.draws,), condition)[:, 0].numpy()
        mean, deviation = self._scales["positions"]
        draws = self._coordinates.backward(mean + deviation * sampled.astype(float))
        return ILMFit(
            method=self.name,
            model=model,
            priors=self._coordinates.priors,
            outbreak=outbreak,
            draws={name: values[None] for name, values in draws.items()},
            seed=seed,
            seconds=time.perf_counter() - began,
            notes=(f"{complaint}, so the network is extrapolating.",)
            if strange > _WARN_ABOVE
            else (),
        )

    def __getstate__(self) -> dict[str, Any]:
        # Workers rebuild the torch module from the weights.
        return {name: value for name, value in vars(self).items() if name != "_network"}

    def __repr__(self) -> str:
        return f"NeuralPosterior({self.method.simulations:,} simulations; {self.seconds:.0f} s)"


def _standard(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return ((values - scale[0]) / scale[1]).clip(-8, 8).astype(np.float32)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[Any]:
    """Torch with this seed and one thread; its global state is put back afterwards."""
    import torch

    with _TORCH_STATE, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        torch.manual_seed(child_seed(seed, "torch"))
        torch.set_num_threads(1)
        try:
            yield torch
        finally:
            torch.set_num_threads(threads)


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


def _train(
    positions: np.ndarray, features: np.ndarray, epochs: int, seed: int
) -> dict[str, np.ndarray]:
    from sbi.inference import NPE

    # sbi prints its progress, and warns when the limit on epochs is what stops it.
    quiet = contextlib.redirect_stdout(io.StringIO())
    with _seeded(seed) as torch, quiet, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        trainer = NPE(
            density_estimator=_builder(features.shape[1]),
            tracker=_NoTracker(),
            show_progress_bars=False,
        )
        trainer.append_simulations(torch.tensor(positions), torch.tensor(features))
        network = trainer.train(
            training_batch_size=256, learning_rate=2e-3, stop_after_epochs=6, max_num_epochs=epochs
        )
    return {name: value.numpy() for name, value in network.state_dict().items()}
