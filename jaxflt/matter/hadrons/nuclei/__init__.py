"""Nuclei in equilibrium with mean-field nucleons, after Hempel and Schaffner-Bielich (NPA 837, 210)."""

import operator
from typing import ClassVar

import jax
import jax.numpy as jnp

from ....errors import JaxfltError
from ....numerics.arrays import Flag, Scalar
from ....numerics.compiler import materialised
from ....numerics.implicit import Unknowns, implicit_root, in_forward_mode
from ....numerics.roots import frozen
from ....thermo import Expansion, FreeEnergy, Hints, Model, status_of
from ..forces import NuclearForce
from .crust import NuclearCrust
from .derivatives import gain_derivatives, survival_derivatives
from .dissolution import DISSOLVED_DENSITY, survival
from .equilibrium import Solution, solve
from .gain import Point, components, composition, gain, variables_of
from .vapour import Interaction


class NuclearMixture(Model):
    """Unbound nucleons, light clusters and heavy nuclei in statistical equilibrium, without leptons.

    Nuclei have internal excitations, Coulomb screening by the electrons, and a volume that they deny
    to all else. They dissolve smoothly with heat and density, and from 0.135 fm^-3 up this is uniform
    `force`. With electrons, f is convex in n_B. A force that was fitted with one nucleon mass is given the
    measured rest energies, on which the choice of nuclei depends.

    Args:
        force: A built-in nuclear force, such as `DD2()`.
        dd2: Another name for `force`.
    """

    force: NuclearForce

    dissolution_density: ClassVar[float] = DISSOLVED_DENSITY  # it is a `WithNuclei`
    # One point takes two dozen arrays over the species.
    evaluation_hints: ClassVar[Hints] = Hints(scratch_bytes=32000, is_worth_caching=True)

    def __init__(self, force: NuclearForce | None = None, *, dd2: NuclearForce | None = None) -> None:
        force = dd2 if force is None else force
        if not isinstance(force, NuclearForce):
            raise JaxfltError("Nuclei need a built-in nuclear force, as in NuclearMixture(SFHo()).")
        self.force = force.with_measured_masses()

    @property
    def dd2(self) -> NuclearForce:
        """Another name for `force`, here and in the constructor."""
        return self.force

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        uniform = self.force.free_energy(n_b, temperature, y_e)
        point = Point(Interaction.of(self.force.mean_field()), n_b, temperature, y_e, uniform.density)
        solution, converged = _equilibrate(point)
        return _mixed(uniform, point, solution, converged, gain(variables_of(solution), solution, point))

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """What the default gives, but from one Jacobian, which compiles and runs several times faster."""
        return in_forward_mode(_expansion, self, n_b, temperature, y_e)

    def expansion_from_uniform(self, uniform: Expansion, *place: Scalar) -> Expansion:
        point = Point._make((Interaction.of(self.force.mean_field()), *place, uniform.value.density))
        solution, converged = _equilibrate(point)
        change, derivatives = gain_derivatives(point, solution, uniform)
        totals = map(operator.add, uniform.derivatives, survival_derivatives(point, change, derivatives))
        value = _mixed(uniform.value, point, solution, converged, change)
        return Expansion.at(point.n_b, value, materialised(list(totals)))

    def own_crust(self) -> NuclearCrust:
        return NuclearCrust(self.force)


def _expansion(mixture: NuclearMixture, *place: Scalar) -> Expansion:
    return jax.tree.map(jnp.asarray, mixture.expansion_from_uniform(mixture.force.expansion(*place), *place))


def _equilibrate(point: Point) -> tuple[Solution, Flag]:
    """The solution as a function of `point`, and whether it converged."""
    vapour, nuclei, _ = components(point)
    root, converged = solve(*frozen((vapour, nuclei, point.y_e)))
    return Solution(*implicit_root(_conditions, tuple(root), point)), converged


def _mixed(
    uniform: FreeEnergy, point: Point, solution: Solution, converged: Flag, change: Scalar
) -> FreeEnergy:
    """`uniform`, with what survives of the nuclei and of their gain, `change`."""
    vapour, nuclei, _ = components(point)
    left = survival(change, vapour, point.n_b)
    return uniform._replace(
        density=uniform.density + left.gain,
        composition=left.composition(composition(solution, vapour, nuclei), uniform.composition),
        status=jnp.maximum(uniform.status, status_of(converged=converged | (point.n_b >= DISSOLVED_DENSITY))),
    )


def _conditions(unknowns: Unknowns, point: Point) -> Unknowns:
    solution = Solution(*unknowns)
    return jax.grad(gain)(variables_of(solution), solution, point)
