"""The hadrons and the quarks of a cold table, each as a cold EoS of its own."""

import itertools
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...constants import NUCLEAR_DENSITY
from ...errors import JaxfltError
from ...numerics.arrays import Scalar, as_float64
from ...numerics.convex_spline import ConvexSpline, Knots
from ...numerics.roots import frozen
from ...thermo import ColdEoS
from ...thermo.cold_composition import ColdComposition
from ..cold.table import ColdTable, why_a_table_ends
from ..cold.table.sound_speed_rows import continued, densities_above, rows_between
from ..hadrons.extended import joined_cold_of
from .jumps import DensityJump, with_jump_edges

# Nuclear forces reach about this cs2 at this density, in fm^-3.
_USUAL_CS2, _USUAL_DENSITY = 0.8, 1.0
_HIGHER_CS2 = 0.9, 0.95, 0.98
_SHORTER_RISES = 0.5, 0.2, 0.05  # fractions of the usual range of ln n_B over which cs2 rises


class ColdBranch(ColdEoS):
    """Part of a whole star's table. Its arrays are padded, so that most tables share their compiled code."""

    spline: ConvexSpline
    ends: Float[Array, "3"]  # its lowest, highest and last causal density, in fm^-3
    jumps: Float[Array, "jumps 2"]
    made_of: dict[str, Float[Array, " rows"]]
    may_hold_muons: bool = eqx.field(static=True, default=False)
    density_factor: Scalar = eqx.field(converter=as_float64, default=1.0)  # n_B divided by the table's n_B

    is_part_of_a_star: ClassVar[bool] = True

    @classmethod
    def of(cls, table: ColdTable, known: tuple[float, float] = (0.0, np.inf)) -> Self:
        """The table as a branch, which keeps the composition only in the density range `known`."""
        low, high = map(float, table.density_range())
        jumps, made_of = np.asarray(table.jumps), {}
        if (rows := table.composition()) and (
            inside := (rows.n_b >= known[0]) & (rows.n_b <= known[1])
        ).any():
            made_of = {name: as_float64(np.asarray(values)[inside]) for name, values in table.made_of.items()}
        branch = cls(
            table.spline.padded(),
            as_float64([low, high, float(table.last_causal_density)]),
            as_float64(jumps[jumps[:, 0] > NUCLEAR_DENSITY]),
            made_of,
            table.may_hold_muons,
        )
        return branch.with_fields(holds_muons=table.holds_muons)

    def energy_density(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b) / self.density_factor)[1]

    def density_range(self) -> tuple[ArrayLike, ArrayLike]:
        return self.density_factor * self.ends[0], self.density_factor * self.ends[1]

    def causal_up_to(self) -> ArrayLike:
        return frozen(self.density_factor) * self.ends[2]

    def why_it_ends(self) -> str:
        return why_a_table_ends(*map(float, self.ends[1:]))

    def density_jumps(self) -> Float[Array, "jumps 2"]:
        return self.density_factor * self.jumps

    def on_density_scale_of(self, hadrons: Any) -> Self:
        return self.with_fields(density_factor=joined_cold_of(hadrons).density_factor)

    def for_kernels(self) -> Self:
        return self.with_fields(made_of={})

    def composition(self) -> ColdComposition | None:
        rows = ColdComposition.of(self.made_of)
        return rows and rows._replace(n_b=float(self.density_factor) * rows.n_b)


def split_at(table: ColdTable, jump: DensityJump) -> tuple[ColdBranch, ColdBranch, str]:
    """Return the hadrons, continued above the jump; the quarks; and a sentence on that continuation."""
    rows, first, last = with_jump_edges(table.rows(), jump)
    if rows.n[first] < NUCLEAR_DENSITY:
        raise JaxfltError(
            f"The cold file's hadrons end at {rows.n[first]:.3g} fm^-3, within the join to the force's "
            f"crust. To put its quarks on the force's own hadrons, set min_density = {jump.high:.4g} under "
            "[cold], and no other key on what it holds."
        )
    quarks = rows_between(rows, last, len(rows.n) - 1)
    hadrons, note = _continued_hadrons(rows_between(rows, 0, first), quarks)
    return (
        ColdBranch.of(table.with_rows(hadrons), (0.0, jump.low * (1 + 1e-6))),
        ColdBranch.of(table.with_rows(quarks), (jump.high * (1 - 1e-6), np.inf)),
        f"Away from cold beta equilibrium the transition moves, so the hadrons go on above the jump, {note}.",
    )


def _continued_hadrons(hadrons: Knots, quarks: Knots) -> tuple[Knots, str]:
    """Continue the hadrons with a cs2 that rises from its last value, linearly in ln n_B, up to a constant.

    Since dp = n_B dmu_B, hadrons that are less dense than the quarks at every mu_B never regain the higher
    pressure. The usual stiffness of a nuclear force is taken if it ensures that, and otherwise a higher one.
    """
    n_b, mu_quarks = densities_above(hadrons), (quarks.e + quarks.p) / quarks.n
    last_cs2 = min(float((hadrons.p[-1] - hadrons.p[-2]) / (hadrons.e[-1] - hadrons.e[-2])), _HIGHER_CS2[-1])
    log_ratio = np.log(np.sqrt(n_b[1:] * n_b[:-1]) / n_b[0])
    usual_width = np.log(max(2, _USUAL_DENSITY / n_b[0]))
    candidates = []
    for fraction, top_cs2 in itertools.product((1.0, *_SHORTER_RISES), (_USUAL_CS2, *_HIGHER_CS2)):
        top_cs2 = max(top_cs2, last_cs2)
        rows = continued(hadrons, n_b, np.interp(log_ratio, [0, fraction * usual_width], [last_cs2, top_cs2]))
        note = (
            f"with cs2 rising from {last_cs2:.2f} to {top_cs2:.2f} "
            f"at {n_b[0] * np.exp(fraction * usual_width):.2g} fm^-3"
        )
        mu = (rows.e + rows.p) / rows.n
        if np.all(np.interp(mu_quarks, mu, rows.n) <= quarks.n):
            return rows, note
        if np.all(np.interp(mu_quarks[1:], mu, rows.p) < quarks.p[1:]):
            candidates.append((rows, note))
    if not candidates:
        raise JaxfltError(
            "The cold file's quarks are so stiff that causal hadrons would be stable again above the jump. "
            "Set max_cs2 = 0.9 under [cold]."
        )
    return candidates[-1]
