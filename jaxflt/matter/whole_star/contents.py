"""Classify a cold table as quarks, hadrons or both, from its composition, crust and density jumps."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...constants import NUCLEAR_DENSITY
from ...errors import JaxfltError
from ...thermo.cold_composition import LEAST_GAP, ColdComposition
from ..cold.table import ColdTable
from .jumps import DensityJump, dense_jumps

MatterKind: TypeAlias = Literal["quarks", "hadrons", "hybrid"]

_LOWEST_QUARK_JUMP = 2 * NUCLEAR_DENSITY  # fm^-3; a jump that ends below this may be a meson condensate
_REFERENCE_DENSITY = 0.1  # fm^-3; nuclear forces agree best here
_AMBIGUOUS_ABOVE = 0.2  # fm^-3; quark matter that starts above this can resemble nucleons
# MeV. From dilute uniform nucleons to `_REFERENCE_DENSITY`, the energy per baryon rises by about 10.
_MAX_NUCLEON_RISE = 14.0
_MAX_NUCLEON_GAMMA = 6.0  # in dln p/dln n_B; self-bound matter is stiffer near its surface
_TRACE_Y_U, _PURE_Y_U = 1e-4, 0.95  # thresholds of Y_u, which is about 1 in pure quark matter


class Contents(NamedTuple):
    matter: MatterKind
    reason: str = ""  # completes "..., since"; empty if the user stated the contents
    jump: DensityJump | None = None
    crossover: tuple[float, float] | None = None  # fm^-3


class AmbiguousContentsError(JaxfltError):
    """The kind of matter cannot be inferred from the table."""

    may_be_quarks = False  # whether the whole table could be quark matter


def contents_of(table: ColdTable) -> Contents:
    """Infer the table's contents. If they are ambiguous, the error names the key that the user must set."""
    composition = table.composition()
    if composition and (found := _by_composition(table, composition)):
        return found
    if table.has_crust():
        start = "it has a crust"
    elif composition and "landau_mass" in composition.columns:
        start = "it gives a Landau mass of nucleons"
    elif reason := _why_not_nucleons(table):
        return Contents("quarks", reason)
    else:
        start = _require_uniform_nucleons(table)
    if not dense_jumps(table):
        return Contents("hadrons", f"{start} and no jump in density")
    return Contents("hybrid", f"{start} and one jump in density", jump=only_jump(table))


def only_jump(table: ColdTable, *, is_hybrid: bool = False) -> DensityJump:
    """The jump to quarks, or an error if it is ambiguous. `is_hybrid` asserts that there are quarks."""
    jumps = dense_jumps(table)
    if len(jumps) == 1 and (is_hybrid or (jumps[0].is_resolved and jumps[0].high > _LOWEST_QUARK_JUMP)):
        return jumps[0]
    if not jumps:
        raise AmbiguousContentsError(
            "The cold file has no jump in density. Give the densities between which its quarks appear, as "
            "crossover = [0.3, 1.0] under [cold]."
        )
    otherwise = 'If there are no quarks, set matter = "hadrons"; for a crossover, crossover = [from, to].'
    raise AmbiguousContentsError(
        f"The cold file {' and '.join(map(str, jumps[:4]))}, which does not show where quarks begin. If they "
        f"begin {'there' if len(jumps) == 1 else 'at the first'}, set onset_density = {jumps[0].low:.4g} "
        f"under [cold]. {otherwise}"
    )


def _by_composition(table: ColdTable, composition: ColdComposition) -> Contents | None:
    n_b, columns = composition
    if "y_u" not in columns:
        has_quark_columns = (
            columns.keys() & {"m_u", "m_d", "m_s"}
            or np.any(composition.is_cfl)
            or np.any(columns.get("gap", 0.0) > LEAST_GAP)
        )
        if has_quark_columns and not table.has_crust() and "landau_mass" not in columns:
            return Contents("quarks", "it gives their masses or their pairing")
        return None
    with_quarks, pure = columns["y_u"] > _TRACE_Y_U, columns["y_u"] > _PURE_Y_U
    if not with_quarks.any():
        return Contents("hadrons", "its composition has no quarks")
    if with_quarks[0]:
        return Contents("quarks", "its composition has them from the first row")
    first = int(np.argmax(with_quarks))
    end = n_b[np.argmax(pure) if pure.any() else -1]
    for jump in dense_jumps(table):
        if jump.low <= n_b[first] and jump.high >= n_b[first - 1] and end < 1.1 * jump.high:
            return Contents("hybrid", "its composition turns to quarks at that jump", jump=jump)
    window = float(n_b[first - 1]), float(end)
    return Contents("hybrid", "its composition turns to quarks over that range", crossover=window)


def _why_not_nucleons(table: ColdTable) -> str | None:
    """Why the table's e / n_B or p near `_REFERENCE_DENSITY` is not that of nucleons, or None.

    The allowed bands cover every published nuclear force, and an error of 1% in the baryon mass.
    """
    rows = table.rows()
    n_b = float(np.clip(_REFERENCE_DENSITY, rows.n[0], rows.n[-1]))
    (pressure, next_pressure), (energy_density, _), _ = table.spline.sampled(np.array([n_b, 1.05 * n_b]))
    x, energy = n_b / NUCLEAR_DENSITY, energy_density / n_b
    if not 930 + 10 * x < energy < 960 + 14 * x**2:
        return f"it has {energy:.0f} MeV a baryon at {n_b:.3g} fm^-3, unlike nucleons"
    is_self_bound = next_pressure > pressure * 1.05**_MAX_NUCLEON_GAMMA
    if is_self_bound or not 0.5 * min(x**2, x**3.5) < pressure < 8 * max(x**2, x**3.5):
        return f"its pressure near {n_b:.3g} fm^-3 is unlike that of nucleons"
    return None


def _require_uniform_nucleons(table: ColdTable) -> str:
    """The reason to take a crustless, nucleon-like table as nucleons, or an error if it is ambiguous."""
    rows = table.rows()
    energy = rows.e / rows.n
    if rows.n[0] > _AMBIGUOUS_ABOVE:
        problem = f"starts at {rows.n[0]:.3g} fm^-3, where it could be nucleons or quarks"
    elif np.interp(_REFERENCE_DENSITY, rows.n, energy) - energy[0] > _MAX_NUCLEON_RISE:
        problem = (
            f"starts at {rows.n[0]:.2g} fm^-3 with bound matter, which could be an inner crust or quarks"
        )
    else:
        return "its thinnest rows have the energy and pressure of nucleons"
    error = AmbiguousContentsError(
        f'The cold file {problem}. Set matter = "quarks", "hadrons" or "hybrid" under [cold].'
    )
    error.may_be_quarks = True
    raise error
