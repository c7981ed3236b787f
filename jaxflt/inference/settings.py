"""The settings of both samplers, and the state of a run."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

# An accelerator runs the chains of NUTS side by side, so fewer than this would leave most of it idle.
_MIN_CHAINS_ON_ACCELERATOR = 32


@dataclass(frozen=True)
class Settings:
    method: Literal["nuts", "smc"] = "nuts"
    chains: int = 4  # for "smc", independent runs
    seed: int = 0
    # Settings of NUTS.
    warmup: int = 500
    draws: int = 2000  # per chain
    target_accept: float = 0.85
    # Settings of sequential Monte Carlo.
    particles: int = 1000  # per run
    moves: int = 12  # Metropolis steps per particle, at each tempering stage

    @property
    def length(self) -> int:
        """The final number of draws in each chain."""
        return self.particles if self.method == "smc" else self.draws

    @property
    def suits_the_cpu(self) -> bool:
        """Whether the sampler runs on the CPU by default, even if there is a GPU."""
        return self.method == "nuts" and self.chains < _MIN_CHAINS_ON_ACCELERATOR

    @property
    def adaptation(self) -> dict[str, Any]:
        """NumPyro's options for adapting the step size and the mass matrix during the warm-up."""
        return dict(dense_mass=True, target_accept_prob=self.target_accept)


class Run(NamedTuple):
    """The state from which a sampler can resume. Arrays have the chains on their first axis."""

    state: list[np.ndarray]
    history: dict[str, np.ndarray]  # of NUTS: (chain, iteration, ...), warm-up included

    @property
    def iterations(self) -> int:
        return self.history["free"].shape[1] if self.history else 0
