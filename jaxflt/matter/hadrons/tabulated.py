"""Matter from a three-dimensional table, as an interpolant of its free energy."""

from collections.abc import Mapping
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...constants import HBAR_C3
from ...errors import JaxfltError, warn
from ...numerics.arrays import Scalar, as_float64
from ...numerics.elementary import cubic_root
from ...numerics.grid_slopes import exponential_slope, power_law_slope
from ...numerics.hermite import Cubic, exponential, quintic
from ...numerics.multilinear import multilinear
from ...thermo import (
    HYPERONS,
    MICROSCOPIC,
    SELF_ENERGIES,
    Composition,
    Constituents,
    Domain,
    FreeEnergy,
    Model,
    status_of,
)

# T s in MeV per baryon, above which e/n_B - T s + p/n_B is mostly the rounding of its terms.
RADIATION_DOMINATED = 1e3


class Tabulation(Protocol):
    """What is read of a `jaxflt.Table`."""

    @property
    def grid(self) -> Any: ...
    @property
    def fields(self) -> Mapping[str, Any]: ...


class TabulatedMatter(Model):
    """A Hermite interpolant of F = e/n_B - T s whose slopes are the table's own p, s and mu_L.

    These come back exactly at nodes, and the first law holds as in any other model. In density the
    pieces are exact for radiation, an ideal gas and a mixed region. In T they are quintic, with a
    curvature from differences of s: at low T, differences of F would be mostly rounding. mu_e and the
    composition are interpolated linearly. Cells that touch a node with NaN are outside the domain.

    The model holds leptons if the table does.

    Args:
        table: From `load_table` or `build_table`.
    """

    n_b: Float[Array, " n"]
    temperature: Float[Array, " t"]
    y_e: Float[Array, " y"]
    # F's derivatives of order (0, 1) in ln n_B, (0, 1, 2) in T and (0, 1) in Y_e, then the linear fields.
    jets: Float[Array, "n t y 12"]
    linear: Float[Array, "n t y names"]
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, table: Tabulation) -> None:
        axes = table.grid.n_b, table.grid.temperature, table.grid.y_e
        if len(axes[0]) < 3 or min(map(len, axes)) < 2:
            raise JaxfltError(
                "To interpolate a table it needs three densities, two temperatures and two values of Y_e, "
                f"but its shape is {tuple(map(len, axes))}."
            )
        self.n_b, self.temperature, self.y_e = map(as_float64, axes)
        fields = {name: np.asarray(values) for name, values in table.fields.items()}
        thermo = "energy_density", "pressure", "entropy_per_baryon", "mu_b", "mu_q", "mu_e"
        missing = ~np.all([np.isfinite(fields[name]) for name in thermo], axis=0)
        if missing.all():
            raise JaxfltError(
                "The table has no node at which e, p, s and the chemical potentials are finite."
            )
        self.jets = as_float64(_jets(*axes, *(_filled(fields[name], missing, axes) for name in thermo)))

        linear = _amounts(fields)
        if np.any(fields["mu_e"], where=~missing):
            linear["mu_e"] = fields["mu_e"] - np.asarray(_massless_mu_e(*np.ix_(*axes)))
        gaps = np.zeros_like(missing)
        for name, values in linear.items():
            gaps |= (unknown := ~np.isfinite(values))
            linear[name] = _filled(values, unknown, axes)
        if missing.any():
            linear["missing"] = missing
            warn(f"The table has NaN at {missing.sum()} nodes. Cells that touch them have no states.")
        if (gaps := gaps & ~missing).any():
            warn(f"The table's composition has NaN at {gaps.sum()} nodes, and was interpolated there.")
        self.names = tuple(linear)
        self.linear = as_float64(
            np.stack(list(linear.values()), axis=-1) if linear else np.zeros((*gaps.shape, 0))
        )

    def domain(self) -> Domain:
        return Domain(*((axis[0], axis[-1]) for axis in (self.n_b, self.temperature, self.y_e)))

    @property
    def constituents(self) -> Constituents:
        """A table does not say which construction joined any quarks to its hadrons."""
        is_hybrid = "quark_fraction" in self.names
        return Constituents(
            has_muons="y_mu" in self.names,
            has_fixed_ye_mixture=is_hybrid,
            extra_fields=tuple(name for name in (*SELF_ENERGIES, *HYPERONS) if name in self.names),
        )

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        i, n_low, n_high = _cell(self.n_b, n_b)
        j, t_low, t_high = _cell(self.temperature, temperature)
        k, y_low, y_high = _cell(self.y_e, y_e)
        steps = jnp.log(n_high / n_low), t_high - t_low, y_high - y_low
        u, v, w = jnp.log(n_b / n_low) / steps[0], (temperature - t_low) / steps[1], (y_e - y_low) / steps[2]

        def corners(values: Array) -> Array:
            return jax.lax.dynamic_slice(values, (i, j, k, jnp.zeros_like(i)), (2, 2, 2, values.shape[3]))

        # Reduce one axis at a time, each with its (node, order) in front: T, then Y_e, then density.
        jets = corners(self.jets).reshape(2, 2, 2, 2, 3, 2).transpose(1, 4, 2, 5, 0, 3)
        ends, upper = quintic(jets, v, steps[1]), w > 0.5
        # From the nearer node, whose slope is then exact: mu_q can be a tiny part of it.
        (near, near_slope), (far, far_slope) = jnp.where(upper, ends[::-1], ends)
        step = jnp.where(upper, -steps[2], steps[2])
        along_y_e = Cubic.hermite(near, far, step * near_slope, step * far_slope)
        per_baryon = exponential(along_y_e(jnp.where(upper, 1 - w, w)), u, steps[0])

        values = corners(self.linear)
        linear = dict(zip(self.names, multilinear(lambda *side: values[side], u, v, w), strict=True))
        mu_e = linear.pop("mu_e") + _massless_mu_e(n_b, temperature, y_e) if "mu_e" in linear else 0.0
        inside = self.domain().contains(n_b, temperature, y_e) & (linear.pop("missing", 0.0) < 1e-9)
        return FreeEnergy(n_b * per_baryon, mu_e, Composition(**linear), status_of(inside=inside))


def _cell(nodes: Float[Array, " nodes"], value: Scalar) -> tuple[Array, Scalar, Scalar]:
    index = jnp.sum(jax.lax.stop_gradient(value) >= nodes[1:-1], dtype=jnp.int32)
    return index, nodes[index], nodes[index + 1]


def _jets(
    n_b: np.ndarray,
    temperature: np.ndarray,
    y_e: np.ndarray,
    energy: np.ndarray,
    pressure: np.ndarray,
    entropy: np.ndarray,
    mu_b: np.ndarray,
    mu_q: np.ndarray,
    mu_e: np.ndarray,
) -> Float[np.ndarray, "n t y 12"]:
    """F and its derivatives at the nodes.

    Each mixed derivative in T is a difference of s, which keeps its digits where p and e do not.
    """
    n, t = n_b[:, None, None], temperature[None, :, None]
    by_node = np.empty((*energy.shape, 2, 3, 2))
    jets = np.moveaxis(by_node, (0, 1, 2), (3, 4, 5))
    jets[1, 0, 0] = pressure / n
    jets[0, 0, 1] = mu_q + mu_e
    # The table's error in the Euler relation must land on e or on mu_b: put it where it is the smaller share.
    from_potentials = mu_b + y_e[None, None, :] * jets[0, 0, 1] - jets[1, 0, 0]
    jets[0, 0, 0] = np.where(t * entropy > RADIATION_DOMINATED, from_potentials, energy / n - t * entropy)
    jets[1, 0, 1] = np.gradient(jets[0, 0, 1], np.log(n_b), axis=0, edge_order=2)
    jets[0, 1, 0] = -entropy
    jets[0, 2, 0] = -power_law_slope(entropy, temperature, axis=1)
    jets[0, 0, 0] += _rounding_correction(jets[0, :, 0], temperature)
    for order in 1, 2:
        jets[0, order, 1] = np.gradient(jets[0, order, 0], y_e, axis=2, edge_order=2 if len(y_e) > 2 else 1)
        for along_y in 0, 1:
            jets[1, order, along_y] = exponential_slope(jets[0, order, along_y], np.log(n_b))
    return by_node.reshape(*energy.shape, 12)


def _rounding_correction(jets: Float[np.ndarray, "3 n t y"], temperature: np.ndarray) -> np.ndarray:
    """The change in F that makes its steps in T follow s, where they are within its last printed digit.

    In cold dense matter that digit would otherwise turn the heat capacity negative between nodes.
    """
    free, slope, curvature = jets
    step = np.diff(temperature)[None, :, None]
    integral = step * ((slope[:, 1:] + slope[:, :-1]) / 2 - step * np.diff(curvature, axis=1) / 12)
    mismatch = np.diff(free, axis=1) - integral
    harmless = 0.02 * step * np.abs(np.diff(slope, axis=1))  # a tenth of the curvature, at most
    is_rounding = np.abs(mismatch) < 5e-8 * np.abs(free[:, 1:])
    excess = np.where(is_rounding & (np.abs(mismatch) > harmless), mismatch, 0.0)
    return np.pad(np.cumsum(excess[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1), (0, 0)))


def _amounts(fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The entries of `Composition` that are not zero throughout."""
    amounts = {name: fields[name] for name in Composition._fields if name in fields}
    # A table holds each phase's own masses, gap and potentials, and a `Composition` those times its share.
    share = fields.get("quark_fraction", 0.0)
    amounts |= {name: share * amounts[name] for name in MICROSCOPIC if name in amounts}
    amounts |= {name: (1 - share) * amounts[name] for name in SELF_ENERGIES if name in amounts}
    if {"x_heavy", "a_heavy", "z_heavy"} <= fields.keys():
        present = (fields["x_heavy"] != 0) & (fields["a_heavy"] != 0)
        amounts["y_heavy"] = np.divide(
            fields["x_heavy"], fields["a_heavy"], out=np.zeros(present.shape), where=present
        )
        amounts["heavy_charge"] = np.where(present, amounts["y_heavy"] * fields["z_heavy"], 0.0)
    return {name: values for name, values in amounts.items() if np.any(values, where=np.isfinite(values))}


def _filled(values: np.ndarray, missing: np.ndarray, axes: tuple[np.ndarray, ...]) -> np.ndarray:
    """`values` with its gaps interpolated, so that differences at the valid nodes beside them stay finite."""
    if not missing.any():
        return values
    values, missing = values.copy(), missing.copy()
    for axis in 2, 1, 0:  # the fields vary least along Y_e
        lines, gaps = np.moveaxis(values, axis, -1), np.moveaxis(missing, axis, -1)
        for line in zip(*np.nonzero(gaps.any(axis=-1) & ~gaps.all(axis=-1)), strict=True):
            known = ~gaps[line]
            lines[line] = np.interp(axes[axis], axes[axis][known], lines[line][known])
            gaps[line] = False
    return values


def _massless_mu_e(n_b: Any, temperature: Any, y_e: Any) -> Any:
    """The root of mu^3 + (pi T)^2 mu = 3 pi^2 n_e. The true mu_e differs by a smooth m_e or less."""
    thermal, density = (np.pi * temperature) ** 2 + 3e-30, 3 * np.pi**2 * HBAR_C3 * n_b * y_e
    return cubic_root(as_float64(thermal), as_float64(density))
