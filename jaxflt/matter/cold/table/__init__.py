"""A tabulated cold equation of state, made consistent with the first law and interpolated by a spline."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ....constants import NUCLEAR_DENSITY
from ....errors import JaxfltError, require_choice, warn
from ....numerics.arrays import Scalar, as_float64, is_traced
from ....numerics.convex_spline import ConvexSpline, Knots, jump_edges
from ....thermo import ColdEoS
from ....thermo.cold_composition import COLD_COLUMNS, ColdComposition
from .agreement import knot_columns, solve
from .branch import dense_branch, down_to_surface
from .columns import Columns, as_columns, physical_rows, require_finite
from .sound_speed_rows import CONTINUED_TO, acausal_density, capped, continued, densities_above

_OUTER_CRUST = 1e-4  # fm^-3; below neutron drip
_NUCLEON_ENERGY = 945.0  # MeV; above that of iron and of free neutrons, in any table's convention for masses


class Nodes(NamedTuple):
    """The rows as they are used, with one at each edge of a jump. n_B rises and p never falls."""

    n_b: Float[Array, " nodes"]
    pressure: Float[Array, " nodes"]
    energy_density: Float[Array, " nodes"]
    mu_b: Float[Array, " nodes"]


class ColdTable(ColdEoS):
    """Cold matter from two or more columns, interpolated so that the first law holds and cs2 >= 0.

    Args:
        n_b: Baryon density, in fm^-3.
        pressure: In MeV/fm^3.
        energy_density: In MeV/fm^3, rest masses included.
        mu_b: Baryon chemical potential, in MeV.
        anchor: One more quantity at the lowest row, as `{"n_b": 0.4}`, or at the row that a column's value
            picks, as `{"n_b": 0.4, "pressure": 0.0}`, in MeV and fm. Two columns need it, unless they are
            (n_b, energy_density) or (mu_b, pressure).
        trust: The names of the two columns to keep, where three disagree.
        min_density: Rows below this, in fm^-3, are left out. If it lies in a first-order jump, the table
            starts at the jump's upper edge. The anchor still refers to all the rows.
        composition: More columns of the same rows, for `fit_cold` and `ExtendedHadrons`: any of y_e, y_mu,
            y_u and y_s, and in MeV m_u, m_d, m_s, gap (of u and d), gap_us, gap_ds and landau_mass. If y_mu
            shows muons, a model with muons takes them out of e and p.
    """

    nodes: Nodes  # the rows as they are used
    jumps: Float[Array, "jumps 2"]  # n_B at both edges of each first-order transition, in fm^-3
    spline: ConvexSpline
    max_cs2: Scalar  # the spline stays below this wherever the rows do
    last_causal_density: Scalar  # fm^-3; infinite if sound never reaches the speed of light
    made_of: dict[str, Float[Array, " rows"]]  # n_b and the composition, or nothing
    may_hold_muons: bool = eqx.field(static=True, default=False)

    range_key: ClassVar[str] = "min_density under [cold]"

    def __init__(
        self,
        *,
        n_b: ArrayLike | None = None,
        pressure: ArrayLike | None = None,
        energy_density: ArrayLike | None = None,
        mu_b: ArrayLike | None = None,
        anchor: Mapping[str, float] | None = None,
        trust: Sequence[str] | None = None,
        min_density: float | None = None,
        composition: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        given = as_columns(dict(n_b=n_b, pressure=pressure, energy_density=energy_density, mu_b=mu_b))
        if min_density is None:
            require_finite(given)
            rows = down_to_surface(solve(physical_rows(given), anchor, trust), given)
        else:
            rows = dense_branch(given, anchor, trust, min_density)
        self.made_of = _composition_by_density(composition, given, rows) if composition else {}
        self.may_hold_muons = bool(np.any(np.asarray(self.made_of.get("y_mu", 0.0)) > 0))
        for name, value in _interpolation_fields(rows, max_cs2=1.0).items():
            setattr(self, name, value)

    def rows(self) -> Knots:
        """The nodes as NumPy arrays, with each interval's mean density dp/dmu_B as a centroid from 0 to 1."""
        n_b, pressure, energy_density, mu_b = map(np.asarray, self.nodes)
        rises = (np.diff(pressure) > 0) & (np.diff(mu_b) > 0)
        mean_density = np.diff(pressure) / np.where(rises, np.diff(mu_b), 1.0)
        centroid = np.where(rises, (mean_density - n_b[:-1]) / np.diff(n_b), 0.5)
        return Knots(n_b, pressure, energy_density, centroid.clip(0, 1))

    def with_rows(self, rows: Knots, max_cs2: float | None = None) -> Self:
        """A copy of the table with other rows, and with its composition unchanged."""
        return self.with_fields(**_interpolation_fields(rows, max_cs2 or float(self.max_cs2)))

    def capped(self, max_cs2: float) -> Self:
        """A copy with dp/de lowered to `max_cs2` wherever it is higher. A warning says where p changes."""
        if not 0 < max_cs2 <= 1:
            raise JaxfltError(f"max_cs2 is {max_cs2:g}. Give a number above 0 and at most 1, such as 0.95.")
        old = self.rows()
        if (found := capped(old, self.spline, max_cs2)) is None:
            return self
        rows, start = found
        changed = old.n > start
        lowered = np.max(1 - np.interp(old.e[changed], rows.e, rows.p) / old.p[changed])
        warn(
            f"cs2 is capped at {max_cs2:g}, first at {start:.3g} fm^-3. From there on p is lower than the "
            f"file's at the same e, by up to {lowered:.1%}."
        )
        table = self.with_rows(rows, max_cs2)
        if not self.made_of:
            return table
        n_b = np.interp(np.interp(self.made_of["n_b"], old.n, old.e), rows.e, rows.n)
        return table.with_fields(made_of=self.made_of | {"n_b": as_float64(n_b)})

    def continued(self, cs2_above: float | str) -> Self:
        """A copy with more rows above the last, at a constant cs2. "last" takes that of the last interval."""
        rows = self.rows()
        last = float(np.diff(rows.p[-2:])[0] / np.diff(rows.e[-2:])[0])
        cs2 = last if cs2_above == "last" else cs2_above
        if isinstance(cs2, str) or not 0 < cs2 <= 1 + 1e-6:
            given = f'"last", and cs2 is {last:.3g} there' if cs2_above == "last" else repr(cs2_above)
            raise JaxfltError(f"cs2_above is {given}. Give a number above 0 and at most 1, such as 0.6.")
        n_b = densities_above(rows)
        warn(f"Above its last row, at {n_b[0]:.4g} fm^-3, the cold input is continued with cs2 = {cs2:.3g}.")
        return self.with_rows(continued(rows, n_b, np.full(len(n_b) - 1, cs2)))

    def energy_density(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b))[1]

    def pressure(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b))[0]

    def chemical_potential(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b))[2]

    def density_range(self) -> tuple[Scalar, Scalar]:
        n_b = self.nodes.n_b
        ends = n_b if is_traced(n_b) else np.asarray(n_b)  # NumPy compiles nothing for a new number of rows
        return as_float64(ends[0]), as_float64(ends[-1])

    def causal_up_to(self) -> Scalar:
        return self.last_causal_density

    def why_it_ends(self) -> str:
        return why_a_table_ends(float(self.nodes.n_b[-1]), float(self.last_causal_density))

    def density_jumps(self) -> Float[Array, "jumps 2"]:
        return self.jumps

    def composition(self) -> ColdComposition | None:
        return ColdComposition.of(self.made_of)

    def for_kernels(self) -> Self:
        if is_traced(self):
            return self
        ends = Nodes(*(as_float64(np.asarray(column)[[0, -1]]) for column in self.nodes))
        return self.with_fields(nodes=ends, spline=self.spline.padded(), made_of={})

    def has_crust(self) -> bool:
        """Whether the table reaches below neutron drip, with the energy per baryon of nuclei."""
        n_b, _, energy_density, _ = map(np.asarray, self.nodes)
        return bool(n_b[0] <= _OUTER_CRUST and np.min(energy_density / n_b) <= _NUCLEON_ENERGY)

    def require_quark_matter(self) -> None:
        """Raise an error if the table has a crust, and so cannot be quark matter throughout."""
        if not self.has_crust():
            return
        jumps = [  # those below nuclear density belong to the crust
            (low, high) for low, high in np.asarray(self.jumps) if high > max(NUCLEAR_DENSITY, 1.01 * low)
        ]
        fix = (
            "It shows no first-order jump to a dense phase. If you know where its quark matter begins, give "
            "that density as min_density under [cold]."
        )
        if jumps:
            fix = (
                f"It jumps from {jumps[0][0]:.4g} to {jumps[0][1]:.4g} fm^-3. To take only the branch above "
                f"that, add min_density = {jumps[0][1]:.4g} under [cold]."
            )
        raise JaxfltError(
            f"The cold input is not quark matter: it has a crust, down to {self.nodes.n_b[0]:.2g} fm^-3. "
            f'{fix} To extend the whole star, give load_model the file, and no matter = "quarks".'
        )


def why_a_table_ends(highest_density: float, last_causal_density: float) -> str:
    if last_causal_density < highest_density:
        return (
            f"the cold input reaches the speed of light above {last_causal_density:.3g} fm^-3, and "
            "max_cs2 = 0.95 under [cold] would cap it"
        )
    if highest_density >= CONTINUED_TO:
        return ""
    return (
        f"the cold input ends at {highest_density:.4g} fm^-3, and cs2_above under [cold], a number or "
        '"last", would continue it'
    )


def _interpolation_fields(rows: Knots, max_cs2: float) -> dict[str, Any]:
    """The fields of a table that follow from its rows."""
    spline = ConvexSpline(rows, highest_cs2=max_cs2)
    return dict(
        nodes=Nodes(*map(as_float64, (rows.n, rows.p, rows.e, (rows.e + rows.p) / rows.n))),
        jumps=as_float64(rows.n[jump_edges(rows)]),
        spline=spline,
        max_cs2=as_float64(max_cs2),
        last_causal_density=as_float64(acausal_density(rows, spline)),
    )


def _composition_by_density(
    composition: Mapping[str, ArrayLike], given: Columns, rows: Knots
) -> dict[str, Array]:
    """The composition of the `given` rows that the table kept, by rising density."""
    along = next(name for name in ("n_b", "pressure", "energy_density") if name in given)
    kept, coordinate = knot_columns(rows)[along], given[along]
    columns = {"n_b": np.interp(coordinate, kept, rows.n)}
    for name, values in composition.items():
        require_choice("column of composition", name, COLD_COLUMNS)
        columns[name] = np.asarray(values, float)
        if columns[name].shape != coordinate.shape:
            raise JaxfltError(
                f"The composition's {name} must have one value for each of the {len(coordinate)} rows."
            )
    inside = (coordinate >= kept[0] * (1 - 1e-3)) & (coordinate <= kept[-1] * (1 + 1e-3))
    for name in [name for name, values in columns.items() if not np.isfinite(values[inside]).all()]:
        warn(f"The cold input's {name} is not a number in every row, and is not used.")
        del columns[name]
    order = np.flatnonzero(inside)[np.argsort(coordinate[inside])]
    return (
        {name: as_float64(x[order]) for name, x in columns.items()} if len(columns) > 1 and order.size else {}
    )
