"""Running the sbi library without leaving a trace in torch's global state."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from epibase._core import child_seed

_TORCH_STATE = threading.Lock()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[Any]:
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
