"""Posterior draws, with ArviZ's convergence diagnostics: rank-normalised R-hat and effective sample size."""

import warnings
from typing import NamedTuple

import numpy as np

MAX_R_HAT, MIN_ESS = 1.01, 400
MAX_TREE_DEPTH = 9
MASSES = np.linspace(0.8, 3.0, 111)  # solar masses, at which each draw's radius is recorded
DENSITIES = np.geomspace(0.08, 1.6, 80)  # fm^-3, at which each draw's pressure and cs2 are recorded
MAX_LOG_EVIDENCE_ERROR = 0.3


class Summary(NamedTuple):
    median: float
    low: float  # 5%
    high: float  # 95%
    r_hat: float
    bulk: float  # the effective sample size (ESS) of the bulk of the distribution
    tail: float  # the ESS of the 5% and 95% quantiles


def summarise(chains: np.ndarray) -> Summary:
    """Quantiles and diagnostics of one quantity's (chain, draw) array. NaN draws rank lowest."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's notice of a new version
        import arviz

    if not np.isfinite(chains).any():
        return Summary(*[np.nan] * 6)
    ranked = np.nan_to_num(chains, nan=np.nanmin(chains) - 1)
    with np.errstate(all="ignore"):  # chains that never moved have no variance, and get NaN
        checks = arviz.rhat(ranked), arviz.ess(ranked), arviz.ess(ranked, method="tail", prob=(0.05, 0.95))
    return Summary(*map(float, (*np.nanquantile(chains, [0.5, 0.05, 0.95]), *checks)))


class Draws(NamedTuple):
    """Posterior draws as (chain, draw) arrays, without the warm-up. Print the object for a summary.

    Three entries of `stars` have a further axis: `radius` (km) at 111 even masses from 0.8 to 3 solar masses,
    and `pressure` (MeV/fm^3) and `cs2` at 80 logarithmic densities from 0.08 to 1.6 fm^-3.
    """

    parameters: dict[str, np.ndarray]  # by name, in the units of the model file
    stars: dict[str, np.ndarray]  # those three, max_mass (solar masses), radius_1p4 (km) and lambda_1p4
    statistics: dict[str, np.ndarray]  # the sampler's diagnostics, under ArviZ's names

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
        """One message for each convergence diagnostic that fails, with advice."""
        found, evidence = [], self.log_evidence
        advice = (
            "Raise moves and particles, and run again with --restart"
            if evidence
            else "Raise draws and run again"
        )
        parameters = {name: summarise(chains) for name, chains in self.parameters.items()}
        if unconverged := [name for name, summary in parameters.items() if not summary.r_hat < MAX_R_HAT]:
            found.append(
                f"The chains disagree on {', '.join(unconverged)}: R-hat is not below {MAX_R_HAT}. Do not "
                f"use these draws yet. {advice}, and look for separate modes in the corner plot."
            )
        if low_ess := [name for name, s in parameters.items() if not np.minimum(s.bulk, s.tail) >= MIN_ESS]:
            found.append(
                f"There are fewer than {MIN_ESS} effective samples of {', '.join(low_ess)}, so the "
                f"intervals are rough. {advice}{'' if evidence else '; the run goes on from where it is'}."
            )
        if evidence:
            if evidence[1] > MAX_LOG_EVIDENCE_ERROR:
                found.append(
                    f"The runs' evidences scatter, so ln Z is good only to {evidence[1]:.2f}. {advice}."
                )
            return found
        diverging = self.statistics["diverging"]
        if diverging.any():
            found.append(
                f"{diverging.sum()} of {diverging.size} trajectories diverged, at a steep edge that may be "
                "under-sampled. The corner plot marks them. Raise target_accept if they gather."
            )
        if (truncated := np.mean(self.statistics["n_steps"] >= 2**MAX_TREE_DEPTH - 1)) > 0.05:
            found.append(
                f"{truncated:.0%} of trajectories reached the length limit. "
                "Some parameters are nearly degenerate."
            )
        return found
