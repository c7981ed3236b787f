"""Plots of the posterior of the EoS: the cold pressure and sound speed, and the hot phase boundaries."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from matplotlib.figure import Figure

from ..errors import JaxfltError
from ..inference.draws import DENSITIES, Draws
from ..inference.evaluation import evaluate, prior_draws
from ..inference.posterior import Posterior
from ..inference.theory import ChiralBand
from ..thermo import Model, with_parameters
from ..thermo.with_nuclei import without_nuclei
from ..transition.diagram import PhaseDiagram, phase_diagram
from .posterior import CREDIBLE_LEVELS, band
from .style import DENSITY, PRESSURE, TEMPERATURE, panels

_MAX_PRIOR_DRAWS = 800
_TEMPERATURES = np.linspace(0.1, 80.0, 33)  # MeV


def plot_matter(draws: Draws, posterior: Posterior) -> Figure:
    """Credible bands of the cold p and cs2, over the 90% band of the prior. In a density jump, cs2 is 0.

    Args:
        draws: From `sample`.
        posterior: The posterior that was sampled.
    """
    if "cs2" not in draws.stars:
        raise JaxfltError("These draws have no cold matter, since no observation was of that or of a star.")
    count = min(draws.stars["max_mass"].size, _MAX_PRIOR_DRAWS)
    prior = evaluate(posterior, prior_draws(posterior, np.random.default_rng(0), count)).stars
    figure, axes = panels(1, 2)
    for panel, name, label in zip(axes, ("pressure", "cs2"), (PRESSURE, r"$c_s^2$"), strict=True):
        panel.fill_between(
            *band(DENSITIES, prior[name], CREDIBLE_LEVELS[0]), color="0.85", linewidth=0, label="prior, 90%"
        )
        for level in CREDIBLE_LEVELS:
            panel.fill_between(*band(DENSITIES, draws.stars[name], level), color="C0", alpha=0.3, linewidth=0)
        panel.set(xlabel=DENSITY, ylabel=label, xlim=DENSITIES[[0, -1]])
    axes[0].fill_between([], [], [], color="C0", alpha=0.4, linewidth=0, label="posterior, 50% and 90%")
    for eft in (one for one in posterior.observations if isinstance(one, ChiralBand)):
        axes[0].fill_between(eft.n_b, eft.low, eft.high, color="C1", facecolor="none", label="chiral EFT")
    axes[0].set(xscale="log", yscale="log")
    axes[0].legend(frameon=False, fontsize="small")
    axes[1].axhline(1 / 3, color="black", linestyle=":", linewidth=0.8)
    axes[1].set_ylim(0, 1)
    return figure


def require_phase_boundaries(posterior: Posterior, y_e: float) -> None:
    if not (isinstance(posterior.model, Model) and posterior.model.transition()):
        raise JaxfltError("Phase boundaries need a hybrid model, with both [hadrons] and [cold].")
    if not 0 <= y_e <= 1:
        raise JaxfltError(f"Phase boundaries need a Y_e from 0 to 1, not {y_e}.")


def plot_phase_boundaries(draws: Draws, posterior: Posterior, y_e: float = 0.3, *, count: int = 40) -> Figure:
    """Both ends of the first mixed region against T, for some draws, without nuclei.

    Args:
        draws: From `sample`.
        posterior: The posterior that was sampled.
        y_e: Electron fraction.
        count: How many evenly spaced draws to show.
    """
    require_phase_boundaries(posterior, y_e)
    size = next(iter(draws.parameters.values())).size
    figure, panel = panels()
    figure.set_size_inches(5.6, 4.4)
    for index in np.unique((2 * np.arange(count) + 1) * size // (2 * count)):
        values = {name: np.asarray(column.ravel()[index]) for name, column in draws.parameters.items()}
        diagram = jax.device_get(_diagram(posterior.model, values, np.asarray(y_e, float)))
        for colour, edge in ("C0", diagram.n_hadron), ("C1", diagram.n_quark):
            panel.plot(edge[:, 0], _TEMPERATURES, color=colour, alpha=0.35, linewidth=0.9)
    panel.plot([], [], color="C0", label="quarks appear")
    panel.plot([], [], color="C1", label="hadrons vanish")
    panel.set(xscale="log", xlabel=DENSITY, ylabel=TEMPERATURE, xlim=(5e-3, 3), ylim=(0, _TEMPERATURES[-1]))
    panel.legend(frameon=False, title=f"$Y_e$ = {y_e:g}", loc="lower left")
    return figure


@eqx.filter_jit
def _diagram(model: Any, values: dict[str, np.ndarray], y_e: np.ndarray) -> PhaseDiagram:
    return phase_diagram(without_nuclei(with_parameters(model, values)), _TEMPERATURES, y_e)
