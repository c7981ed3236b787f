"""The constants that a stellarcollapse file does not record, from the Euler relation.

With rho = m_B n_B, and u = (eps + P/rho) / c^2 as stored, that relation reads

    m_B (1 + u) + [Y_e m_e] - T s - mu_n - Y_e munu = mu_reference

at every node. The slope of the left side in Y_e shows whether eps lacks the term in brackets, and its slope
in u gives m_B. Its value gives mu_reference, provided that energy_shift is correct: an error in one of
these two cannot be told from an error in the other.
"""

from typing import NamedTuple

import numpy as np

from ...constants import ATOMIC_MASS_UNIT, ELECTRON_MASS, NEUTRON_MASS, SPEED_OF_LIGHT
from ...errors import JaxfltError

MASSES = ATOMIC_MASS_UNIT, NEUTRON_MASS
REFERENCES = *MASSES, 938.0  # the last is H. Shen's
TOLERANCE = 0.2  # MeV; resampled tables satisfy the relation to about half of this


class ZeroPoints(NamedTuple):
    """The zero points of a stellarcollapse file. None stands for a value that is still to be found."""

    baryon_mass: float | None = None  # MeV
    mu_reference: float | None = None  # MeV, subtracted from mu_n and mu_p
    energy_shift: float | None = None  # erg/g
    electron_mass_included: bool | None = None  # whether eps holds the net electrons' rest mass

    def with_defaults(self, other: "ZeroPoints") -> "ZeroPoints":
        return ZeroPoints(*(b if a is None else a for a, b in zip(self, other, strict=True)))  # type: ignore[arg-type]


class KnownZeroPoints(NamedTuple):
    baryon_mass: float
    mu_reference: float
    energy_shift: float
    electron_mass_included: bool

    def __str__(self) -> str:
        return (
            f"rho = n_B x {self.baryon_mass:.11g} MeV/c^2; mu_n and mu_p are measured from "
            f"{self.mu_reference:.11g} MeV; energy_shift is {self.energy_shift:.6g} erg/g; eps "
            f"{'holds' if self.electron_mass_included else 'lacks'} the net electrons' rest mass"
        )


def from_euler_relation(
    known: ZeroPoints, enthalpy: np.ndarray, t_s: np.ndarray, gibbs_energy: np.ndarray, y_e: np.ndarray
) -> tuple[KnownZeroPoints, list[str]]:
    """Complete `known`, and return it with a message for each value that is assumed or inconsistent.

    The arrays have a row for each of `y_e`. `enthalpy` is u with the energy shift still in it, `t_s` is T s,
    and `gibbs_energy` is mu_n + Y_e munu, both in MeV per baryon.
    """
    mass, reference, shift, included = known
    assert shift is not None
    if not (mass is None or 900 < mass < 1000) or not np.isfinite([reference or 0, shift]).all():
        raise JaxfltError("baryon_mass must be in MeV, near 931.494 or 939.565, and each zero point finite.")
    doubts = []
    u = enthalpy - shift / SPEED_OF_LIGHT**2
    # Hot nodes are left out, since the error of their T s would dominate the residual.
    other_terms = np.where(t_s < 100, -t_s - gibbs_energy, np.nan)

    if included is None:
        residual = (mass or ATOMIC_MASS_UNIT) * u + other_terms
        span = y_e[-1] - y_e[0]
        slope = (
            _median(np.where(u[0] < 0.05, residual[0] - residual[-1], np.nan)) / span
            if span > 0.05
            else np.nan
        )
        if np.isnan(slope) and span > 0.05:  # a table of dense matter alone
            slope = _median(residual[0] - residual[-1]) / span
        missing_mass = _nearest(slope, (0.0, ELECTRON_MASS), 0.15)
        included = missing_mass == 0
        if missing_mass is None:
            doubts.append(
                _undetermined("whether eps holds the electrons' rest mass", "electron_mass_included", "false")
            )
    other_terms = other_terms + (0.0 if included else ELECTRON_MASS) * y_e[:, None]

    if mass is None:
        mass = _nearest(_slope_in_enthalpy(u, other_terms), MASSES, 2.0)
        if mass is None:
            doubts.append(
                _undetermined("the mass in rho = m n_B", "baryon_mass", f"{ATOMIC_MASS_UNIT:.3f} (MeV)")
            )
            mass = ATOMIC_MASS_UNIT

    implied = _median(mass * (1 + u) + other_terms)
    if reference is None:
        reference = _nearest(implied, REFERENCES, TOLERANCE) or mass
    if np.isnan(implied) and known.mu_reference is None:
        doubts.append(_undetermined("the zero of mu_n and mu_p", "mu_reference", f"{mass:.3f} (MeV)"))
    elif abs(implied - reference) > TOLERANCE:
        doubts.append(
            f"With energy_shift = {shift:.6g} erg/g and mu_reference = {reference:.3f} MeV, the Euler "
            f"relation is off by {implied - reference:.3f} MeV per baryon. If the shift is false, give "
            f"energy_shift = {shift + (implied - reference) / mass * SPEED_OF_LIGHT**2:.6g}; "
            f"if it is true, give mu_reference = {implied:.3f}."
        )
    return KnownZeroPoints(mass, reference, shift, included), doubts


def _slope_in_enthalpy(u: np.ndarray, other_terms: np.ndarray) -> float:
    """Estimate m_B = -d(other_terms)/du between nodes of high and low u. NaN if they span under 50 MeV."""
    usable = np.isfinite(u + other_terms)
    u, other_terms = u[usable], other_terms[usable]
    if u.size == 0:
        return np.nan
    low, top = np.quantile(u, [0.25, 0.99])
    if (top - low) * ATOMIC_MASS_UNIT < 50:
        return np.nan
    residual = ATOMIC_MASS_UNIT * u + other_terms
    high, base = u > (low + top) / 2, u <= low
    return ATOMIC_MASS_UNIT - _median(
        (residual[high] - _median(residual[base])) / (u[high] - _median(u[base]))
    )


def _median(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


def _nearest(value: float, choices: tuple[float, ...], tolerance: float) -> float | None:
    return next((choice for choice in choices if abs(value - choice) < tolerance), None)


def _undetermined(what: str, key: str, assumed: str) -> str:
    return f"The Euler relation does not settle {what}. Give {key}; without it, {assumed} is assumed."
