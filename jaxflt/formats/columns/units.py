"""The units that a column may have, and their conversion to MeV and fm."""

import functools
import math
import re

import numpy as np

from ... import constants as c
from ...errors import JaxfltError
from ...numerics.sampled_curves import Column

_ENERGY = {"MeV": 1.0, "GeV": 1e3, "fm^-1": c.HBAR_C}
_ENERGY_DENSITY = {
    "MeV/fm^3": 1.0,
    "GeV/fm^3": 1e3,
    "fm^-4": c.HBAR_C,
    "MeV^4": 1 / c.HBAR_C3,
    "GeV^4": 1e12 / c.HBAR_C3,
    "g/cm^3": 1 / c.MEV_FM3_IN_G_CM3,
    "dyn/cm^2": 1 / c.MEV_FM3_IN_DYN_CM2,
    "erg/cm^3": 1 / c.MEV_FM3_IN_DYN_CM2,
    "kg/m^3": 1e-3 / c.MEV_FM3_IN_G_CM3,
    "Pa": 10 / c.MEV_FM3_IN_DYN_CM2,
    "J/m^3": 10 / c.MEV_FM3_IN_DYN_CM2,
    "km^-2": 1 / c.MEV_FM3_IN_PER_KM2,
    "m^-2": 1e6 / c.MEV_FM3_IN_PER_KM2,
    "cm^-2": 1e10 / c.MEV_FM3_IN_PER_KM2,
    "Msun^-2": 1 / (c.MEV_FM3_IN_PER_KM2 * c.SOLAR_MASS_KM**2),
}
# The factor that converts each unit to MeV and fm.
FACTORS = {
    "n_b": {
        "fm^-3": 1.0,
        "cm^-3": 1 / c.FM3_PER_CM3,
        "m^-3": 1e-6 / c.FM3_PER_CM3,
        "MeV^3": 1 / c.HBAR_C3,
        "GeV^3": 1e9 / c.HBAR_C3,
        "n0": c.NUCLEAR_DENSITY,
        "g/cm^3": 1 / c.G_CM3_PER_FM3,
        "kg/m^3": 1e-3 / c.G_CM3_PER_FM3,
    },
    "energy_density": _ENERGY_DENSITY,
    "pressure": _ENERGY_DENSITY,
    "mu_b": _ENERGY | {f"{unit}/quark": 3 * scale for unit, scale in _ENERGY.items()},
    "temperature": _ENERGY | {"K": 1 / c.KELVIN_PER_MEV},
    "entropy_density": {"fm^-3": 1.0, "kB/fm^3": 1.0, "MeV^3": 1 / c.HBAR_C3},
    # These quantities are not converted.
    "mass": {"Msun": 1.0},
    "radius": {"km": 1.0},
    "luminosity_distance": {"Mpc": 1.0},
}
COLD_QUANTITIES = ("n_b", "energy_density", "pressure", "mu_b")
CGS = {"n_b": "cm^-3", "energy_density": "g/cm^3", "pressure": "dyn/cm^2"}
LOGARITHMS = {"log10": 10.0, "ln": math.e}  # each with its base

_LOGARITHM = re.compile(r"\$?\\?(log_?\{?10\}?|log|lg|ln)[\s_]*(.*)", re.IGNORECASE)
_SYNONYMS = {"dyne": "dyn", "dynes": "dyn", "ergs": "erg", "gr": "g", "nsat": "n0"}


@functools.lru_cache(maxsize=1024)
def split_logarithm(text: str) -> tuple[str, str]:
    """Split "log10 g/cm^3" or "ln(p)" into the logarithm, which is "" if there is none, and its argument.

    A bare "log" is taken to have the base 10.
    """
    if not (match := _LOGARITHM.fullmatch(text.strip())):
        return "", text
    argument = re.sub(r"^\(([^()]*)\)|^\((.*)\)$", r"\1\2", match[2])
    return "ln" if match[1].lower() == "ln" else "log10", argument


def logarithm_in(unit: str | float | None) -> str:
    """Return the logarithm that a unit names: "log10", "ln" or ""."""
    return split_logarithm(unit)[0] if isinstance(unit, str) else ""


def antilogarithm(values: Column, logarithm: str) -> Column:
    """Undo one of `LOGARITHMS`. With "", the values stay as they are."""
    with np.errstate(over="ignore"):
        return LOGARITHMS[logarithm] ** values if logarithm else values


@functools.lru_cache(maxsize=1024)
def find_unit(quantity: str, written: str) -> str | None:
    """The spelling in `FACTORS` of a written unit, or None if the quantity cannot have that unit."""
    return next((unit for unit in FACTORS[quantity] if _normalised(unit) == _normalised(written)), None)


def factor(quantity: str, unit: str | float) -> float:
    """The factor from a unit to MeV and fm. `unit` may be that number. Any logarithm in it is ignored."""
    if not isinstance(unit, str):
        if not 0 < unit < float("inf"):
            raise JaxfltError(f"The unit of {quantity} is {unit}. Give a name, or a positive factor.")
        return float(unit)
    if (found := find_unit(quantity, split_logarithm(unit)[1])) is None:
        raise JaxfltError(
            f"{unit!r} is not a known unit of {quantity}. Set units = {{ {quantity} = ... }} to one of "
            f"{', '.join(FACTORS[quantity])}, or to the unit's value in MeV and fm."
        )
    return FACTORS[quantity][found]


@functools.lru_cache(maxsize=1024)
def _normalised(unit: str) -> str:
    """Normalise a spelling, without signs: no two units of a quantity differ only in a power's sign."""
    text = re.sub(r"\\(?:rm|mathrm|text)|^\s*1\s*/|(?<![a-z])per(?![a-z])", " ", unit.lower())
    return "".join(_SYNONYMS.get(word, word) for word in re.findall(r"[a-z]+|\d+", text))
