"""A cold equation of state given as rows."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ...constants import NUCLEAR_DENSITY
from ...errors import JaxfltError, require_choice, warn
from ...numerics.arrays import Scalar, as_float64
from ...numerics.convex_spline import ConvexSpline, Knots, jump_edges
from ...thermo import ColdEoS
from ...thermo.cold_composition import COLD_COLUMNS, ColdComposition
from .agreement import as_named, solve
from .branch import dense_branch, down_to_surface
from .columns import Columns, as_columns, physical_rows, require_finite

_OUTER_CRUST = 1e-4  # fm^-3; below neutron drip
_NUCLEON_ENERGY = 945.0  # MeV; above that of iron and of free neutrons, whatever a table takes for them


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
        composition: More columns of the same rows, for `fit_cold` and a table's notes: any of y_e, y_mu, y_u
            and y_s, and in MeV m_u, m_d, m_s, gap (of u and d), gap_us and gap_ds. If y_mu shows muons, a
            model with muons takes them out of e and p.
    """

    nodes: Nodes  # the rows as they are used
    jumps: Float[Array, "jumps 2"]  # n_B at both edges of each first-order transition, in fm^-3
    spline: ConvexSpline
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
        self.nodes = Nodes(*map(as_float64, (rows.n, rows.p, rows.e, (rows.e + rows.p) / rows.n)))
        self.jumps = as_float64(rows.n[jump_edges(rows)])
        self.spline = ConvexSpline(rows)
        self.made_of = _by_density(composition, given, rows) if composition else {}
        self.may_hold_muons = bool(np.any(np.asarray(self.made_of.get("y_mu", 0.0)) > 0))

    def energy_density(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b))[1]

    def pressure(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b))[0]

    def chemical_potential(self, n_b: Scalar) -> Scalar:
        return self.spline(as_float64(n_b))[2]

    def density_range(self) -> tuple[Scalar, Scalar]:
        return self.nodes.n_b[0], self.nodes.n_b[-1]

    def density_jumps(self) -> Float[Array, "jumps 2"]:
        return self.jumps

    def composition(self) -> ColdComposition | None:
        columns = {name: np.asarray(values) for name, values in self.made_of.items()}
        return ColdComposition(columns.pop("n_b"), columns) if columns else None

    def require_quark_matter(self) -> None:
        """Refuse to extend a whole star's table as if it were all quarks."""
        n_b, _, energy_density, _ = map(np.asarray, self.nodes)
        if n_b[0] > _OUTER_CRUST or (least := np.min(energy_density / n_b)) > _NUCLEON_ENERGY:
            return
        jumps = [  # those below nuclear density belong to the crust
            (low, high) for low, high in np.asarray(self.jumps) if high > max(NUCLEAR_DENSITY, 1.01 * low)
        ]
        fix = (
            "It shows no first-order jump to a dense phase, so it may be hadrons throughout. If you know "
            "where its quark matter begins, give that density as min_density under [cold]."
        )
        if jumps:
            others = ", ".join(f"{high:.4g}" for _, high in jumps[1:])
            fix = (
                f"It jumps from {jumps[0][0]:.4g} to {jumps[0][1]:.4g} fm^-3. To take the branch above that, "
                f"add min_density = {jumps[0][1]:.4g} under [cold]."
            ) + f" Later jumps end at {others} fm^-3." * bool(others)
        raise JaxfltError(
            f"The cold input is not quark matter: it has a crust, down to {n_b[0]:.2g} fm^-3 and {least:.1f} "
            f"MeV a baryon. {fix}"
        )


def _by_density(composition: Mapping[str, ArrayLike], given: Columns, rows: Knots) -> dict[str, Array]:
    """The composition of the `given` rows that the table kept, by rising density."""
    along = next(name for name in ("n_b", "pressure", "energy_density") if name in given)
    kept, place = as_named(rows)[along], given[along]
    columns = {"n_b": np.interp(place, kept, rows.n)}
    for name, values in composition.items():
        require_choice("column of composition", name, COLD_COLUMNS)
        columns[name] = np.asarray(values, float)
        if columns[name].shape != place.shape:
            raise JaxfltError(
                f"The composition's {name} must have one value for each of the {len(place)} rows."
            )
    inside = (place >= kept[0] * (1 - 1e-3)) & (place <= kept[-1] * (1 + 1e-3))
    for name in [name for name, values in columns.items() if not np.isfinite(values[inside]).all()]:
        warn(f"The cold input's {name} is not a number in every row, and is not used.")
        del columns[name]
    order = np.flatnonzero(inside)[np.argsort(place[inside])]
    return (
        {name: as_float64(x[order]) for name, x in columns.items()} if len(columns) > 1 and order.size else {}
    )
