"""Derivatives of where two phases coexist."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax.custom_derivatives import zero_from_primal

from ..numerics.implicit import Unknowns, jvp_of_perturbed
from ..thermo import Expansion


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def coexisting(
    sides: Callable[[Unknowns, Any], Sequence[Expansion]],
    newton: Callable[[Unknowns, Any, Sequence[Expansion]], Unknowns],
    solved: Unknowns,
    arguments: Any,
) -> Unknowns:
    """Return `solved`, which moves with `arguments` as the Newton step from it does.

    This is `implicit_root` with the Jacobian read off the phases' expansions, which `sides` gives,
    so that it costs one evaluation of each phase.
    """
    return solved


@partial(coexisting.defjvp, symbolic_zeros=True)
def _move(sides: Callable, newton: Callable, primals: tuple, tangents: tuple) -> tuple[Unknowns, Unknowns]:
    solved = coexisting(sides, newton, *primals)

    def step(arguments: Any) -> Unknowns:
        # The Jacobian multiplies a residual of zero, so its own change does not count.
        held = [f._replace(nn=_held(f.nn), ny=_held(f.ny), yy=_held(f.yy)) for f in sides(solved, arguments)]
        return newton(solved, arguments, held)

    return solved, jvp_of_perturbed(step, primals[1], tangents[1])[1]


@jax.custom_jvp
def _held(x: jax.Array) -> jax.Array:
    """Like `stop_gradient`, but for the innermost derivative only."""
    return x


_held.defjvp(
    lambda primals, _: (primals[0], zero_from_primal(primals[0], symbolic_zeros=True)), symbolic_zeros=True
)
