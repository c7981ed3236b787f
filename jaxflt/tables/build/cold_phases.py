"""One phase in cold beta equilibrium, as the notes of a table need it."""

import jax
import numpy as np

from ...numerics.sampled_curves import Column
from ...thermo import Model, Status
from ...thermo.beta_search import BetaEquilibrium, as_found, beta_search_for
from ...thermo.calls import in_blocks


def cold_equilibrium(phase: Model, n_b: Column) -> BetaEquilibrium:
    """Beta equilibrium at the lowest temperature of a phase, in NumPy arrays."""
    coldest = phase.domain().temperature[0]
    return jax.device_get(in_blocks(phase, as_found, n_b, coldest, start=beta_search_for(phase)))


def cold_pressure_and_energy(phase: Model, n_b: Column) -> tuple[Column, Column]:
    """p and e of `cold_equilibrium`, or NaN where the phase has none."""
    y_e, f, found, at_edge = cold_equilibrium(phase, n_b)
    has_no_electrons = at_edge & (np.abs(y_e) < 1e-15)  # such matter is in equilibrium at Y_e = 0
    known = (found | has_no_electrons) & (f.value.status == Status.OK)
    return np.where(known, f.pressure, np.nan), np.where(known, f.value.density, np.nan)
