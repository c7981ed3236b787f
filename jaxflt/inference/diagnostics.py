"""Whether chains can be trusted, by rank-normalised split R-hat and effective sample sizes."""

import warnings
from typing import NamedTuple

import numpy as np

from .sampler import MAX_TREE_DEPTH, Draws

HIGHEST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400


class Summary(NamedTuple):
    median: float
    low: float  # 5%
    high: float  # 95%
    r_hat: float
    bulk: float  # effective samples
    tail: float  # the same, for the 5% and 95% points


def summarise(chains: np.ndarray) -> Summary:
    """Of one quantity's (chain, draw) array. Draws in which it does not exist rank lowest."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # it announces its next version
        import arviz

    if not np.isfinite(chains).any():
        return Summary(*[np.nan] * 6)
    ranked = np.nan_to_num(chains, nan=np.nanmin(chains) - 1)
    with np.errstate(all="ignore"):  # chains that never moved have no variance, and get NaN
        checks = arviz.rhat(ranked), arviz.ess(ranked), arviz.ess(ranked, method="tail", prob=(0.05, 0.95))
    return Summary(*map(float, (*np.nanquantile(chains, [0.5, 0.05, 0.95]), *checks)))


def caveats(draws: Draws, summaries: dict[str, Summary]) -> list[str]:
    """What is wrong with a run, and what to do about it."""
    found = []
    parameters = {name: summaries[name] for name in draws.parameters}
    if apart := [name for name, summary in parameters.items() if not summary.r_hat < HIGHEST_R_HAT]:
        found.append(
            f"The chains disagree on {', '.join(apart)}: R-hat is not below {HIGHEST_R_HAT}. Do not use "
            "these draws yet. Raise draws and run again, and look for separate modes in the corner plot."
        )
    if few := [name for name, s in parameters.items() if not np.minimum(s.bulk, s.tail) >= FEWEST_EFFECTIVE]:
        found.append(
            f"There are fewer than {FEWEST_EFFECTIVE} effective samples of {', '.join(few)}, so the "
            "intervals are rough. Raise draws and run again; the run goes on from where it is."
        )
    diverging = draws.statistics["diverging"]
    if diverging.any():
        found.append(
            f"{diverging.sum()} of {diverging.size} trajectories diverged, at a steep edge of the posterior "
            "that may be under-sampled. The corner plot marks them. Raise target_accept if they gather."
        )
    if (cut := np.mean(draws.statistics["n_steps"] >= 2**MAX_TREE_DEPTH - 1)) > 0.05:
        found.append(
            f"{cut:.0%} of trajectories reached the length limit. Some parameters are nearly degenerate."
        )
    return found
