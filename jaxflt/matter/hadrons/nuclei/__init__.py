"""Nuclei in equilibrium with mean-field nucleons, after Hempel and Schaffner-Bielich (NPA 837, 210).

`equilibrium` finds the nuclear statistical equilibrium of the unbound nucleons (`vapour`) and the nuclei
(`ensemble`). `free_energy_change` gives Delta f, the change in f from forming those nuclei, and `dissolution`
turns Delta f into the term that is added to the f of uniform matter.
"""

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
from .derivatives import change_derivatives, dissolution_derivatives
from .dissolution import DISSOLVED_DENSITY, dissolve
from .equilibrium import Solution, solve
from .free_energy_change import Point, components, composition, delta_f, variables_of
from .unbound import with_unbound_baryons
from .vapour import Interaction


class NuclearMixture(Model):
    """Unbound nucleons, light clusters and heavy nuclei in statistical equilibrium, without leptons.

    Nuclei have internal excitations, Coulomb screening by the electrons, and an excluded volume. They
    dissolve smoothly as temperature and density rise, and from 0.135 fm^-3 up the model equals the uniform
    `force`. With electrons, f is convex in n_B. A force that was fitted with one nucleon mass is given the
    measured rest energies, on which the choice of nuclei depends.

    Args:
        force: A built-in nuclear force, such as `DD2()`.
        dd2: Another name for `force`.
    """

    force: NuclearForce

    dissolution_density: ClassVar[float] = DISSOLVED_DENSITY  # fm^-3; part of the `WithNuclei` protocol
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
        return _mixed(uniform, point, solution, converged, delta_f(variables_of(solution), solution, point))

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """f and its derivatives from one Jacobian, several times faster than `Model.expansion`."""
        return in_forward_mode(_expansion, self, n_b, temperature, y_e)

    def expansion_from_uniform(self, uniform: Expansion, *n_t_y: Scalar) -> Expansion:
        point = Point._make((Interaction.of(self.force.mean_field()), *n_t_y, uniform.value.density))
        solution, converged = _equilibrate(point)
        change, derivatives = change_derivatives(point, solution, uniform)
        totals = map(operator.add, uniform.derivatives, dissolution_derivatives(point, change, derivatives))
        value = _mixed(uniform.value, point, solution, converged, change)
        return Expansion.at(point.n_b, value, materialised(list(totals)))

    def own_crust(self) -> NuclearCrust:
        return NuclearCrust(self.force)


def _expansion(mixture: NuclearMixture, *n_t_y: Scalar) -> Expansion:
    return jax.tree.map(jnp.asarray, mixture.expansion_from_uniform(mixture.force.expansion(*n_t_y), *n_t_y))


def _equilibrate(point: Point) -> tuple[Solution, Flag]:
    """The equilibrium as a differentiable function of `point`, and whether the solver converged."""
    vapour, nuclei, _ = components(point)
    root, converged = solve(*frozen((vapour, nuclei, point.y_e)))
    return Solution(*implicit_root(_conditions, tuple(root), point)), converged


def _mixed(
    uniform: FreeEnergy, point: Point, solution: Solution, converged: Flag, change: Scalar
) -> FreeEnergy:
    """The free energy and composition of matter with nuclei, from those of `uniform` matter and Delta f."""
    vapour, nuclei, _ = components(point)
    remaining = dissolve(change, vapour, point.n_b)
    mixture = with_unbound_baryons(composition(solution, vapour, nuclei), uniform.composition, vapour)
    return uniform._replace(
        density=uniform.density + remaining.change,
        composition=remaining.composition(mixture, uniform.composition),
        status=jnp.maximum(uniform.status, status_of(converged=converged | (point.n_b >= DISSOLVED_DENSITY))),
    )


def _conditions(unknowns: Unknowns, point: Point) -> Unknowns:
    solution = Solution(*unknowns)
    return jax.grad(delta_f)(variables_of(solution), solution, point)
