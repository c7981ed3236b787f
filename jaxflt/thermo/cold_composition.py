"""What a cold input says it is made of, row by row."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..constants import HBAR_C

PerRow = Float[np.ndarray, " rows"]
RowMarks = Bool[np.ndarray, " rows"]

# Masses and gaps are in MeV. `cfl` is 1 where the file names that phase.
COLD_COLUMNS = (
    *("y_e", "y_mu", "y_u", "y_s", "m_u", "m_d", "m_s", "gap", "gap_us", "gap_ds", "cfl"),
    "landau_mass",  # of nucleons in symmetric matter
)
# Errors that count alike in a fit, and within which hot states hold to a few percent; in MeV but for Y_s.
TOLERANCES = {"y_s": 0.02, "mu_e": 10.0, "m_s": 10.0, "gap": 10.0}
LEAST_GAP = 1.0  # MeV; solvers leave noise below this
HEAVIEST_LIGHT = 0.25  # M_u / k_F; massless quarks then miss the Fermi energy by 3%
_THINNEST_RESTORED = 0.25  # fm^-3; where a file gives no masses, they are taken to be light from here up
_LOCKED = 1e-4  # CFL has Y_s = 1 to this


class ColdComposition(NamedTuple):
    n_b: PerRow
    columns: Mapping[str, PerRow]  # some of `COLD_COLUMNS`

    @classmethod
    def of(cls, made_of: Mapping[str, Any]) -> "ColdComposition | None":
        """From n_b and the other columns by name, or from nothing."""
        columns = {name: np.asarray(values) for name, values in made_of.items()}
        return cls(columns.pop("n_b"), columns) if columns else None

    def rows(self, chosen: RowMarks) -> "ColdComposition":
        return ColdComposition(self.n_b[chosen], {name: x[chosen] for name, x in self.columns.items()})

    @property
    def charge(self) -> PerRow | None:
        """The quarks' charge per baryon."""
        if "y_u" in self.columns:
            return self.columns["y_u"] - 1
        return self.columns["y_e"] + self.columns.get("y_mu", 0.0) if "y_e" in self.columns else None

    @property
    def mu_e(self) -> PerRow | None:
        """Of massless electrons, in MeV."""
        y_e = self.columns.get("y_e", self.charge)
        return None if y_e is None else HBAR_C * np.cbrt(3 * np.pi**2 * self.n_b * y_e)

    @property
    def is_cfl(self) -> RowMarks:
        """By its name, by gaps that hold s quarks, or by as many s as u and d although s is heavier."""
        given, none = self.columns, np.zeros(len(self.n_b))
        locked = np.abs(given.get("y_s", none) - 1) < _LOCKED
        heavier = given["m_s"] > given.get("m_u", 0.0) + 10 if "m_s" in given else not locked.all()
        gapped = np.maximum(given.get("gap_us", none), given.get("gap_ds", none)) > LEAST_GAP
        return (
            (given.get("cfl", none) > 0)
            | gapped
            | (locked & (heavier | (given.get("gap", none) > LEAST_GAP)))
        )

    @property
    def is_chirally_broken(self) -> RowMarks:
        """Where u and d are still heavy."""
        if not (light := [self.columns[name] for name in ("m_u", "m_d") if name in self.columns]):
            return self.n_b < _THINNEST_RESTORED
        return np.max(light, axis=0) > HEAVIEST_LIGHT * HBAR_C * np.cbrt(np.pi**2 * self.n_b)

    def extent(self) -> str:
        rows = f"{len(self.n_b)} rows" if len(self.n_b) > 1 else "1 row"
        return f"{rows}, from {self.n_b.min():.3g} to {self.n_b.max():.3g} fm^-3"

    def cfl_warning(self, y_s: PerRow) -> str:
        """The warning for CFL rows, at which a model has this cold `y_s`."""
        return (
            f"The cold input is CFL in {self.extent()}, and jaxflt does not model that phase. Its p and e "
            f"come back in cold beta equilibrium, but Y_s is {y_s.min():.2f} to {y_s.max():.2f} there "
            "instead of 1. The entropy is too high: by a factor of eight or more at 1 fm^-3 and 30 MeV, "
            "and by more when colder."
        )
