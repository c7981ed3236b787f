"""A hybrid's cold beta equilibrium, interpolated in Y_e from one block of its table's kernels."""

from typing import Any

import jax
import numpy as np

from ...numerics.devices import on_devices
from ...numerics.multilinear import resampled
from ...thermo import Transition, with_padded_rows
from ..beta_equilibrium import equilibrium_y_e
from .hybrid_blocks import RUN, BlockAxes, Cache, hybrid_fields, pairs_in_a_block

_DENSITIES = 0.02, 3.0  # fm^-3
_CHARGES = 0.3 * np.linspace(0, 1, 48) ** 2


def cold_mixture(transition: Transition, cache: Cache | None) -> list[Any]:
    """n_B, p, f and the quark fraction. `transition` is prepared."""
    hadrons, quarks = (jax.tree.map(float, phase.domain()) for phase in transition[:2])
    low, high = np.clip(_DENSITIES, hadrons.n_b[0], min(hadrons.n_b[1], quarks.n_b[1]))
    n_b = np.geomspace(low, high, RUN)
    y_e = np.unique(np.clip(_CHARGES, *hadrons.y_e))
    parts, sheets = on_devices(with_padded_rows(transition.construction.separated(transition))), []
    for run in np.array_split(y_e, -(-len(y_e) // pairs_in_a_block(RUN))):
        fields = hybrid_fields(parts, BlockAxes(n_b, np.full(len(run), hadrons.temperature[0]), run), cache)
        sheets.append({name: x.T for name, x in fields.items()})
    sheet = {name: np.hstack([part[name] for part in sheets]) for name in sheets[0]}
    rows, found = np.arange(len(n_b)), equilibrium_y_e(y_e, sheet["mu_q"] + sheet["mu_e"])
    names = "pressure", "free_energy_density", "quark_fraction"
    *matter, share = (resampled(sheet[name], (rows, y_e), (rows, found)) for name in names)
    return [n_b, *matter, share.round(12)]
