"""A run's draws, and whether ArviZ's rank-normalised R-hat and effective sample sizes trust them."""

import warnings
from typing import NamedTuple

import numpy as np

HIGHEST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400
MAX_TREE_DEPTH = 9
MASSES = np.linspace(0.8, 3.0, 111)  # solar masses, at which each draw's radius is recorded
DENSITIES = np.geomspace(0.08, 1.6, 80)  # fm^-3, at which its pressure and cs2 are
VAGUEST_EVIDENCE = 0.3  # in its logarithm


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


class Draws(NamedTuple):
    """Arrays of (chain, draw), without the warm-up. Print it for a summary.

    Three entries of `stars` have a further axis: `radius` (km) at 111 even masses from 0.8 to 3 solar masses,
    and `pressure` (MeV/fm^3) and `cs2` at 80 logarithmic densities from 0.08 to 1.6 fm^-3.
    """

    parameters: dict[str, np.ndarray]  # by name, in the units of the model file
    stars: dict[str, np.ndarray]  # those, and max_mass (solar masses), radius_1p4 (km) and lambda_1p4
    statistics: dict[str, np.ndarray]  # the sampler's, under ArviZ's names

    @property
    def log_evidence(self) -> tuple[float, float] | None:
        """ln Z and its standard error, from the independent runs of sequential Monte Carlo."""
        if "log_marginal_likelihood" not in self.statistics:
            return None
        runs = self.statistics["log_marginal_likelihood"][:, 0]
        return float(np.logaddexp.reduce(runs) - np.log(len(runs))), float(
            runs.std(ddof=1) / len(runs) ** 0.5
        )

    def __str__(self) -> str:
        lines = [f"{'':26}{'median':>11}{'5%':>11}{'95%':>11}{'R-hat':>8}{'ESS bulk':>10}{'ESS tail':>10}"]
        for name, chains in (self.parameters | self.stars).items():
            if chains.ndim == 2:
                lines.append(
                    "{:26}{:11.5g}{:11.5g}{:11.5g}{:8.3f}{:10.0f}{:10.0f}".format(name, *summarise(chains))
                )
        if evidence := self.log_evidence:
            sizes = self.statistics["lp"].shape
            return "\n".join(
                [*lines, "Particles: {} x {}. ln Z = {:.2f} +- {:.2f}.".format(*sizes, *evidence)]
            )
        diverging = self.statistics["diverging"]
        return "\n".join(
            [*lines, "Draws: {} x {}. Divergences: {}.".format(*diverging.shape, diverging.sum())]
        )

    def caveats(self) -> list[str]:
        """What is wrong with a run, and what to do about it."""
        found, evidence = [], self.log_evidence
        more = (
            "Raise moves and particles, and run again with --restart"
            if evidence
            else "Raise draws and run again"
        )
        parameters = {name: summarise(chains) for name, chains in self.parameters.items()}
        if apart := [name for name, summary in parameters.items() if not summary.r_hat < HIGHEST_R_HAT]:
            found.append(
                f"The chains disagree on {', '.join(apart)}: R-hat is not below {HIGHEST_R_HAT}. Do not use "
                f"these draws yet. {more}, and look for separate modes in the corner plot."
            )
        if few := [
            name for name, s in parameters.items() if not np.minimum(s.bulk, s.tail) >= FEWEST_EFFECTIVE
        ]:
            found.append(
                f"There are fewer than {FEWEST_EFFECTIVE} effective samples of {', '.join(few)}, so the "
                f"intervals are rough. {more}{'' if evidence else '; the run goes on from where it is'}."
            )
        if evidence:
            vague = f"The runs' evidences scatter, so ln Z is good only to {evidence[1]:.2f}. {more}."
            return found + [vague] * (evidence[1] > VAGUEST_EVIDENCE)
        diverging = self.statistics["diverging"]
        if diverging.any():
            found.append(
                f"{diverging.sum()} of {diverging.size} trajectories diverged, at a steep edge that may be "
                "under-sampled. The corner plot marks them. Raise target_accept if they gather."
            )
        if (cut := np.mean(self.statistics["n_steps"] >= 2**MAX_TREE_DEPTH - 1)) > 0.05:
            found.append(
                f"{cut:.0%} of trajectories reached the length limit. Some parameters are nearly degenerate."
            )
        return found
