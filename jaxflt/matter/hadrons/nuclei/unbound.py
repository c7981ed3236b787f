"""What the unbound baryons among nuclei take from uniform matter: their hyperons and their mean fields."""

import jax.numpy as jnp

from ....numerics.arrays import Scalar
from ....thermo import HYPERONS, SELF_ENERGIES, Composition
from .vapour import Pair, Vapour


def with_unbound_baryons(mixture: Composition, uniform: Composition, vapour: Vapour) -> Composition:
    """Complete the composition of a `mixture`, whose x_n and x_p are the amounts y of the vapour."""
    amounts = jnp.asarray(mixture.x_n), jnp.asarray(mixture.x_p)
    return mixture._replace(
        **_self_energies(amounts, uniform, vapour), **_fractions(amounts, uniform, vapour)
    )


def _fractions(amounts: Pair, uniform: Composition, vapour: Vapour) -> dict[str, Scalar]:
    """The unbound nucleons and hyperons, which together have the vapour's baryon number and charge.

    Hyperons are not bound in nuclei. Each has its abundance in uniform matter, times the unbound share of the
    protons if it is positive, and of the neutrons otherwise.
    """
    shares = [y / total for y, total in zip(amounts, vapour.totals, strict=True)]
    found = dict(x_n=amounts[0], x_p=amounts[1])
    for name, kind in HYPERONS.items():
        found[name] = getattr(uniform, name) * shares[kind.charge > 0]
        found["x_n"] -= (1 - kind.charge) * found[name]
        found["x_p"] -= kind.charge * found[name]
    return found


def _self_energies(amounts: Pair, uniform: Composition, vapour: Vapour) -> dict[str, Scalar]:
    """The Dirac masses and vector potentials at the vapour's local density n'.

    The closed form c of `Vapour.self_energies` lacks small thermal and relativistic terms. They are taken
    from uniform matter, in proportion to the density, so that nothing changes if nothing is bound:

        value = c(n'_n, n'_p) + (n' / n_B) [uniform value - c(n_n, n_p)].
    """
    unbound = amounts[0] + amounts[1]
    ratio = unbound / (1 - vapour.filling * (1 - unbound))
    local, whole = vapour.self_energies(amounts), vapour.self_energies(vapour.totals)
    return {name: local[name] + ratio * (getattr(uniform, name) - whole[name]) for name in SELF_ENERGIES}
