"""Every star of one equation of state: the heaviest, the stable branches, and the star of a given mass."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..constants import SOLAR_MASS_KM, THINNEST_QUARK_MATTER
from ..errors import JaxfltError, warn
from ..numerics.arrays import Flag, Scalar, Values, as_float64, is_traced
from ..numerics.compiler import at_least, clamp
from ..numerics.hermite import Cubic
from ..numerics.kernels import kernel
from ..thermo import ColdEoS, Model
from .barotrope import barotrope
from .branches import Pieces, curve_through, stable_pieces
from .layers import Barotrope, SampledLayer
from .properties import Stars, surface_values
from .sampling import DENSEST
from .tov import integrate

POINTS, STEPS = 48, 24  # stars and Runge-Kutta steps in each layer, by default
LOWEST_CENTRAL_DENSITY = 0.14  # fm^-3; a neutron star of about 0.2 solar masses
LOWEST_CENTRAL_PRESSURE = 1.5  # MeV/fm^3; with less, a soft core lies inside a white dwarf
SMALLEST_CORE = 0.015  # in h; about 0.07 solar masses of quark matter, enough to keep the crust thin
HIGHEST_ENTHALPY = 1.25  # beyond the heaviest star of any causal matter
MAX_ACAUSAL_FACTOR = 3.0  # where p exceeds e at that h, the limit grows by p / e, up to this factor
BRANCH_SPACING = 1e3  # solar masses; keeps the branches apart in one sorted list of masses


class StarSequence(Stars):
    """Stars in order of central density, with cubic curves through them."""

    stable: Bool[Array, "stars"]  # whether each star is stable
    branches: Float[Array, "branches 2"]  # each stable branch's least and greatest mass, or NaN
    eos: Barotrope  # the equation of state of these stars
    pieces: Pieces

    @property
    def max_mass(self) -> Scalar:
        """The greatest mass of a stable star, in solar masses."""
        return self.branches[jnp.argmax(jnp.nan_to_num(self.branches[:, 1])), 1]

    @property
    def twin_masses(self) -> Float[Array, "2"]:
        """The least and greatest mass at which two stable stars exist, or NaN."""
        low, high = (
            self.branches[1:, 0],
            jnp.fmin(self.branches[1:, 1], jax.lax.cummax(self.branches[:-1, 1])),
        )
        low = jnp.where(low < high, low, jnp.nan)
        return jnp.stack([jnp.nanmin(low), jnp.nanmax(jnp.where(low < high, high, jnp.nan))])

    @property
    def turns_over(self) -> Flag:
        """Whether the last stable branch ends at a maximum of the mass, rather than with the matter."""
        return ~self.stable[-1]

    def heaviest(self) -> Stars:
        """The star of mass `max_mass`."""
        return _heaviest(self)

    def at_mass(self, mass: ArrayLike, *, branch: ArrayLike | None = None) -> Stars:
        """The stable star of each mass, or NaN.

        Args:
            mass: Gravitational mass, in solar masses.
            branch: The stable branch, counted from 0 by density. By default, the first with such a star.
        """
        return _at_mass(self, as_float64(mass), None if branch is None else jnp.asarray(branch))

    def on_branch(self, mass: Values, branch: Int[Array, "..."]) -> Stars:
        """The star of each mass on `branch`. Where it has none, the result is finite but meaningless."""
        start, end, piece_branch = self.pieces
        curve = self._curve(self.mass)
        keys = jnp.where(piece_branch >= 0, BRANCH_SPACING * piece_branch + curve(start), jnp.inf)
        keys = jax.lax.cummin(jax.lax.stop_gradient(keys), reverse=True)
        key = BRANCH_SPACING * branch + jax.lax.stop_gradient(mass) + 1e-9
        index = jnp.searchsorted(keys[1:], key, side="right")
        return self._interpolate(index, _take(curve, index).solve(mass, start[index], end[index]))

    def _curve(self, values: Float[Array, "stars"]) -> Cubic:
        return curve_through(
            values, len(self.eos.layers) - self.eos.crust_layers, flat_start=values is self.mass
        )

    def _interpolate(self, index: Int[Array, "..."], t: Values) -> Stars:
        def interpolated(values: Float[Array, "stars"]) -> Values:
            return _take(self._curve(values), index)(t)

        # M_B / M and I / (M R^2) are interpolated: they stay smooth down to the smallest self-bound star.
        central, radius, love = map(interpolated, (self.central_enthalpy, self.radius, self.love_number))
        mass = at_least(interpolated(self.mass), 1e-20)
        centre = self.eos.at(central)
        return Stars(
            central_enthalpy=central,
            central_density=centre.n_b,
            central_pressure=centre.pressure,
            mass=mass,
            baryon_mass=mass * interpolated(self.baryon_mass / self.mass),
            radius=radius,
            moment_of_inertia=mass
            * radius**2
            * interpolated(self.moment_of_inertia / self.mass / self.radius**2),
            love_number=love,
            tidal_deformability=2 / 3 * love * (radius / (mass * SOLAR_MASS_KM)) ** 5,
        )


def star_sequence(
    matter: Model | ColdEoS | Barotrope, *, points: int = POINTS, steps: int = STEPS, **options: Any
) -> StarSequence:
    """The stars of one equation of state, from the lightest to beyond the heaviest.

    Args:
        matter: A model, a cold input or a barotrope.
        points: The number of stars whose centre lies in each layer between density jumps.
        steps: Runge-Kutta steps in each layer.
        **options: Those of `barotrope`: `entropy`, `y_e`, `y_l` and `crust`.
    """
    if points < 8 or steps < 8:
        raise JaxfltError(f"points and steps must be at least 8, not {points} and {steps}.")
    sequence = solve_sequence(barotrope(matter, **options), points, steps)
    if not is_traced(sequence):
        _check_sequence(sequence)
    return sequence


@kernel("the stars")
def solve_sequence(eos: Barotrope, points: int = POINTS, steps: int = STEPS) -> StarSequence:
    # Stars are evenly spaced in sqrt(h_c - h at the layer's edge), which grows like the core's radius.
    edges = jnp.stack(eos.edges[eos.crust_layers :])
    lowest = eos.enthalpy_at(LOWEST_CENTRAL_DENSITY)
    # Where quarks lie directly under a crust, the smallest cores are those of white dwarfs.
    lowest += jnp.where(
        (lowest > 0) & (eos.at(lowest - 1e-12).n_b < THINNEST_QUARK_MATTER), SMALLEST_CORE, 0.0
    )
    if eos.crust_layers and isinstance(core := eos.layers[eos.crust_layers], SampledLayer):
        depth = clamp(core.at_pressure(LOWEST_CENTRAL_PRESSURE), core.low, core.high) - core.low
        lowest = at_least(lowest, edges[0] + depth)
    _, pressure, energy_density = eos.at(HIGHEST_ENTHALPY)
    edges = clamp(edges, lowest, HIGHEST_ENTHALPY * clamp(pressure / energy_density, 1.0, MAX_ACAUSAL_FACTOR))
    fraction = jnp.linspace(0, 1, points) ** 2
    widths = jnp.diff(edges)
    central = (
        edges[:-1, None] + 1e-12 + (widths[:, None] - 2e-12 * (widths[:, None] > 0)) * fraction[None]
    ).ravel()
    values = surface_values(eos, central, integrate(eos, central, steps)[0])

    mass = curve_through(values["mass"], len(widths), flat_start=True)
    radius, has_length = curve_through(values["radius"], len(widths)), jnp.repeat(widths > 1e-9, points - 1)
    # The resolution is the Runge-Kutta error in the mass of a star with a small core.
    pieces = stable_pieces(mass, radius, has_length, resolution=30 / steps**4)
    member = pieces.branch[None] == jnp.arange(max(2, len(widths)) + 1)[:, None]
    least = mass(pieces.start)[jnp.argmax(member, axis=1)]
    greatest = mass(pieces.end)[::-1][jnp.argmax(member[:, ::-1], axis=1)]
    branches = jnp.where(
        (member.any(axis=1) & eos.valid)[:, None], jnp.stack([least, greatest], axis=1), jnp.nan
    )

    stable_at_start, stable_at_end = (
        ((pieces.branch >= 0) & reaches).reshape(len(widths), -1)
        for reaches in (pieces.start == 0, pieces.end == 1)
    )
    stable = jnp.concatenate([stable_at_start[:, :1], stable_at_end], axis=1).ravel() & eos.valid
    # The stars of an empty layer repeat the last star before it.
    stable = stable[jax.lax.cummax(jnp.where(jnp.repeat(widths > 1e-9, points), jnp.arange(stable.size), 0))]
    values = {name: jnp.where(eos.valid, column, jnp.nan) for name, column in values.items()}
    return StarSequence(**values, stable=stable, branches=branches, eos=eos, pieces=pieces)


def warn_about_centre(eos: Barotrope, central: Scalar) -> None:
    """Warn of matter that should not be trusted in a star of central pseudo-enthalpy `central`."""
    for limit, n_b, caveat in zip(
        *_validity_limits(eos),
        (
            "hadrons would be stable again. The stars keep quarks at every pressure above the onset",
            "sound is faster than light, so the heaviest stars are unphysical",
        ),
        strict=True,
    ):
        if limit < central:
            warn(f"From {float(n_b):.3g} fm^-3, {caveat}.")


@kernel("the stars")
def _validity_limits(eos: Barotrope) -> tuple[Values, Values]:
    limits = jnp.stack([eos.reentry, eos.acausal_from()])
    return limits, eos.at(limits + 1e-9).n_b


def _check_sequence(sequence: StarSequence) -> None:
    if not np.isfinite(sequence.branches[0, 1]):
        raise JaxfltError(
            "This matter has no stable star. Check its units, and that it reaches nuclear density."
        )
    stable = np.asarray(sequence.stable)
    warn_about_centre(sequence.eos, sequence.heaviest().central_enthalpy)
    if stable[-1]:
        n_b = float(sequence.central_density[-1])
        matter_ends = n_b < 0.999 * DENSEST and sequence.central_enthalpy[-1] > sequence.eos.edges[-1] - 1e-6
        place = "the highest density known" if matter_ends else "where the star solver stops"
        warn(f"The mass still rises at {n_b:.3g} fm^-3, {place}, so max_mass is a lower limit.")
    if np.max(sequence.pieces.branch) >= len(sequence.branches):
        warn(f"Only the first {len(sequence.branches)} stable branches are kept. Is the table noisy?")


@kernel("the stars")
def _heaviest(sequence: StarSequence) -> Stars:
    start, end, branch = sequence.pieces
    mass = sequence._curve(sequence.mass)
    index = jnp.argmax(jnp.where(branch >= 0, mass(end), 0))
    # A maximum moves with the parameters: one Newton step on the slope gives it its derivative.
    top, t = Cubic(*(column[index] for column in mass)), end[index]
    curvature = jax.lax.stop_gradient(2 * top.c2 + 6 * top.c3 * t)
    t -= top.slope(t) / jnp.where((t < 1) & (t > start[index]) & (curvature < 0), curvature, jnp.inf)
    return _masked(sequence._interpolate(index, t), jnp.isfinite(sequence.max_mass))


@kernel("the stars")
def _at_mass(sequence: StarSequence, mass: Values, branch: Int[Array, "..."] | None) -> Stars:
    least, greatest = (column.reshape(-1, *(1,) * mass.ndim) for column in sequence.branches.T)
    if branch is None:
        branch = jnp.argmax((mass[None] >= least) & (mass[None] <= greatest), axis=0)
    mass, branch = jnp.broadcast_arrays(mass, branch)
    ends = sequence.branches.at[branch].get(mode="fill", wrap_negative_indices=False)
    return _masked(sequence.on_branch(mass, branch), (mass >= ends[..., 0]) & (mass <= ends[..., 1]))


def _masked(stars: Stars, exists: Bool[Array, "..."]) -> Stars:
    return Stars(
        *(jnp.where(exists, getattr(stars, field.name), jnp.nan) for field in dataclasses.fields(Stars))
    )


def _take(curve: Cubic, index: Int[Array, "..."]) -> Cubic:
    return Cubic(*jnp.unstack(jnp.stack(curve, axis=-1).at[index].get(mode="promise_in_bounds"), axis=-1))
