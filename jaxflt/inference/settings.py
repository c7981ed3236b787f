"""What both samplers share: their settings, and what a run keeps."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

# An accelerator runs the chains of NUTS side by side, so fewer than this would leave most of it idle.
_FEWEST_ACCELERATED_CHAINS = 32


@dataclass(frozen=True)
class Settings:
    method: Literal["nuts", "smc"] = "nuts"
    chains: int = 4  # for "smc", independent runs
    seed: int = 0
    # Of NUTS.
    warmup: int = 500
    draws: int = 2000  # of each chain
    target_accept: float = 0.85
    # Of sequential Monte Carlo.
    particles: int = 1000  # of each run
    moves: int = 12  # of each particle, at each temperature

    @property
    def length(self) -> int:
        """The draws that each chain ends with."""
        return self.particles if self.method == "smc" else self.draws

    @property
    def suits_the_cpu(self) -> bool:
        """Whether it runs on the CPU by default, even beside a GPU."""
        return self.method == "nuts" and self.chains < _FEWEST_ACCELERATED_CHAINS

    @property
    def adaptation(self) -> dict[str, Any]:
        """How NumPyro is to tune itself in the warm-up."""
        return dict(dense_mass=True, target_accept_prob=self.target_accept)


class Run(NamedTuple):
    """All that a run needs to go on. Arrays have the chains on their first axis."""

    state: list[np.ndarray]
    history: dict[str, np.ndarray]  # of NUTS: (chain, iteration, ...), warm-up included

    @property
    def iterations(self) -> int:
        return self.history["free"].shape[1] if self.history else 0
