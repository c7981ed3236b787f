"""Nuclei in equilibrium with DD2 nucleons, after Hempel and Schaffner-Bielich (NPA 837, 210)."""

import itertools
import operator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.arrays import Scalar
from ...numerics.compiler import materialised
from ...numerics.implicit import Unknowns, implicit_root, in_forward_mode, solve_linear
from ...numerics.roots import frozen
from ...thermo import Domain, Expansion, FreeEnergy, Model, status_of
from ..dd2 import DD2
from .crust import DD2Crust
from .equilibrium import Solution, solve
from .gain import DISSOLVED_DENSITY, Point, components, composition, gain, variables_of

_UPPER = list(itertools.combinations_with_replacement(range(3), 2))  # `Expansion`'s second derivatives


class NuclearMixture(Model):
    """Unbound nucleons, light clusters and heavy nuclei in statistical equilibrium, without leptons.

    Nuclei have internal excitations, Coulomb screening by the electrons, and a volume that they deny
    to all else. They dissolve smoothly with heat and density, and from 0.145 fm^-3 up this is uniform
    `dd2`. With electrons, f is convex in n_B.
    """

    dd2: DD2

    nuclei_end: ClassVar[float] = DISSOLVED_DENSITY
    scratch_bytes: ClassVar[int] = 32000  # two dozen arrays over the species

    def free_energy(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> FreeEnergy:
        uniform = self.dd2.free_energy(n_b, temperature, y_e)
        point = Point(self.dd2, n_b, temperature, y_e, uniform.density)
        solution, value = _equilibrate(point, uniform)
        return value._replace(density=uniform.density + gain(variables_of(solution), solution, point))

    def expansion(self, n_b: Scalar, temperature: Scalar, y_e: Scalar) -> Expansion:
        """What the default gives, but from one Jacobian, which compiles and runs several times faster."""
        return in_forward_mode(_expansion, self, n_b, temperature, y_e)

    def expansion_from_uniform(self, uniform: Expansion, *place: Scalar) -> Expansion:
        n_b, temperature, y_e = place
        point = Point(self.dd2, n_b, temperature, y_e, uniform.value.density)
        solution, value = _equilibrate(point, uniform.value)

        def slopes(moved: Solution, *place: Scalar) -> tuple[Unknowns, tuple[Scalar, ...]]:
            """The five conditions of equilibrium, and the gradient in n_B, T, Y_e and the uniform f."""
            change, (conditions, gradient) = jax.value_and_grad(
                lambda variables, place: gain(variables, moved, Point(self.dd2, *place)), (0, 1)
            )(variables_of(moved), place)
            return (*conditions, *gradient), (change, *gradient)

        def along(direction: Float[Array, "8"]) -> tuple[Unknowns, tuple[Scalar, ...]]:
            *unknowns, d_n, d_t, d_y = direction
            d_uniform = uniform.n * d_n + uniform.t * d_t + uniform.y * d_y
            tangents = (Solution(*unknowns), d_n, d_t, d_y, d_uniform)
            return jax.jvp(slopes, (solution, *point[1:]), tangents, has_aux=True)[1:]

        rows, (change, *gradient, by_uniform) = materialised(
            jax.vmap(along, out_axes=(0, None))(jnp.asarray(np.eye(8)))
        )
        moves = solve_linear([list(row[:5]) for row in rows[:5]], [-row[5:] for row in rows[:5]])
        *second, of_uniform = materialised(
            [row[5:] + sum(map(operator.mul, row[:5], moves)) for row in rows[5:]]
        )
        own = [*gradient, *(second[i][j] + uniform.derivatives[i] * of_uniform[j] for i, j in _UPPER)]
        derivatives = [
            (1 + by_uniform) * plain + extra for plain, extra in zip(uniform.derivatives, own, strict=True)
        ]
        return Expansion.at(n_b, value._replace(density=point.uniform + change), materialised(derivatives))

    def own_crust(self) -> DD2Crust:
        return DD2Crust(self.dd2)

    def without_nuclei(self) -> DD2:
        return self.dd2

    def domain(self) -> Domain:
        return self.dd2.domain()


def _expansion(mixture: NuclearMixture, *place: Scalar) -> Expansion:
    return jax.tree.map(jnp.asarray, mixture.expansion_from_uniform(mixture.dd2.expansion(*place), *place))


def _equilibrate(point: Point, uniform: FreeEnergy) -> tuple[Solution, FreeEnergy]:
    """The solution as a function of `point`, and `uniform` with the mixture's composition and status."""
    vapour, nuclei, _ = components(point)
    root, converged = solve(*frozen((vapour, nuclei, point.y_e)))
    solution = Solution(*implicit_root(_conditions, tuple(root), point))
    status = jnp.maximum(uniform.status, status_of(converged=converged))
    return solution, uniform._replace(composition=composition(solution, vapour, nuclei), status=status)


def _conditions(unknowns: Unknowns, point: Point) -> Unknowns:
    solution = Solution(*unknowns)
    return jax.grad(gain)(variables_of(solution), solution, point)
