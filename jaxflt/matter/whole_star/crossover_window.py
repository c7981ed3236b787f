"""How wide a crossover must be for its matter to be stable and causal.

The two thermal models differ by some 100 MeV a baryon at high Y_e, and by 1000 MeV at T = 150 MeV. The blend
adds that difference, times the curvature of w, to dp/dn_B. So the window must be wide, the more so when hot.
"""

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from ...errors import JaxfltError
from ...numerics.arrays import Scalar
from ...numerics.broadcasting import over_points
from ...numerics.sampled_curves import Column
from ...thermo import Model
from ...thermo.with_nuclei import without_nuclei
from ..leptons import Leptons
from .crossover import Crossover, quark_share

Samples = Float[np.ndarray, "n_b temperature y_e"]

_DENSITY_COUNT, _TEMPERATURE_COUNT = 240, 17
_Y_E = 0.6 * np.linspace(0, 1, 13) ** 2
_WIDENING, _WIDEST = 1.1, 100.0  # the factor by which the upper end is raised, and its limit in fm^-3
# The blend may use up this fraction of the hadrons' margins from dp/dn_B = 0 and from cs2 = 1.
_USED_MARGIN = 0.85


def stable_window(model: Crossover, hottest: float) -> tuple[float, float]:
    """The model's window, with its upper end raised until matter is stable and causal to T = `hottest`."""
    low, high = map(float, model.window)
    n_b = np.geomspace(0.98 * low, float(np.asarray(model.useful_range().n_b[1])), _DENSITY_COUNT)
    temperature = np.linspace(0, hottest * (1 + 1 / _TEMPERATURE_COUNT), _TEMPERATURE_COUNT)
    hadrons, quarks = model.thermal_models()
    matter = without_nuclei(hadrons), quarks, Leptons(muons=quarks.cold.holds_muons)
    f_hadrons, f_quarks = map(
        np.asarray, over_points(_free_energies, matter, *np.ix_(n_b, temperature, _Y_E))
    )
    dp_dn, cs2 = _stability(f_hadrons, n_b, temperature)

    while high < _WIDEST:
        blend = f_hadrons + np.asarray(quark_share(n_b, low, high))[:, None, None] * (f_quarks - f_hadrons)
        blend += (_cold_minimum(f_hadrons) - _cold_minimum(blend))[:, None, None]
        new_dp_dn, new_cs2 = _stability(blend, n_b, temperature)
        is_stable = dp_dn - new_dp_dn <= _USED_MARGIN * np.abs(dp_dn) + 1e-3
        if np.all(is_stable & (new_cs2 - cs2 <= _USED_MARGIN * np.abs(1 - cs2) + 1e-6)):
            return low, high
        high = float(f"{_WIDENING * high:.3g}")
    raise JaxfltError(
        f"No crossover from {low:g} fm^-3 is stable and causal up to T = {hottest:.0f} MeV, since the cold "
        'file is too soft or too stiff above that density. Start it higher, or use matter = "hadrons".'
    )


def _free_energies(matter: tuple[Model, Model, Model], *point: Scalar) -> tuple[Scalar, Scalar]:
    hadrons, quarks, leptons = (model.free_energy(*point).density for model in matter)
    return hadrons + leptons, quarks + leptons


def _cold_minimum(f: Samples) -> Column:
    """The minimum of f over Y_e at T = 0 and each n_B, from a spline in sqrt(Y_e)."""
    return CubicSpline(np.sqrt(_Y_E), f[:, 0], axis=1)(np.linspace(0, 0.65, 2000)).min(axis=1)


def _stability(f: Samples, n_b: Column, temperature: Column) -> tuple[Samples, Samples]:
    """dp/dn_B at fixed T, and cs2, by finite differences. The ends in n_B and the top T are left out."""
    n, t = n_b[:, None, None], temperature[None, :, None]
    f_n, f_t = np.gradient(f, n_b, axis=0), np.gradient(f, temperature, axis=1)
    f_t[:, 0] = 0.0
    dp_dn, dp_dt = n * np.gradient(f_n, n_b, axis=0), n * np.gradient(f_t, n_b, axis=0) - f_t
    cs2 = (n * dp_dn - dp_dt**2 / np.gradient(f_t, temperature, axis=1)) / (n * f_n - t * f_t)
    return dp_dn[2:-2, :-1], cs2[2:-2, :-1]
