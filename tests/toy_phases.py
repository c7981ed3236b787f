"""Two polynomial phases whose envelope is known in closed form, and which compile in a moment."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxflt
from jaxflt.thermo import Hints
from jaxflt.thermo.free_energy import Composition, Domain


class Parabola(jaxflt.Model):
    """f = vacuum + mass n + stiffness n^2 / 2 + symmetry (n Y_e)^2 / 2 - level n T^2 / 2 + ripple."""

    vacuum: jax.Array
    mass: jax.Array
    stiffness: jax.Array
    symmetry: jax.Array
    level: jax.Array
    ripple: jax.Array
    quarks: jax.Array
    limits: Domain = eqx.field(static=True)

    evaluation_hints = Hints(is_worth_caching=True)

    def free_energy(self, n_b, temperature, y_e):
        linear = self.mass - self.level * temperature**2 / 2
        quadratic = (self.stiffness + self.symmetry * y_e**2) / 2
        density = (
            self.vacuum
            + linear * n_b
            + quadratic * n_b**2
            + self.ripple * jnp.sin(9 * n_b) * jnp.exp(-(n_b**4))
        )
        return jaxflt.FreeEnergy(density, composition=Composition(self.quarks))

    def domain(self):
        return self.limits


LIMITS = Domain(y_e=(0.0, 1.0))


def hadrons(mass=940.0, stiffness=600.0, symmetry=900.0, level=0.05, limits=LIMITS):
    return Parabola(*map(jnp.float64, (0.0, mass, stiffness, symmetry, level, 0.0, 0.0)), limits)


def quarks(vacuum=60.0, mass=800.0, stiffness=600.0, symmetry=900.0, level=0.1, ripple=0.0, limits=LIMITS):
    return Parabola(*map(jnp.float64, (vacuum, mass, stiffness, symmetry, level, ripple, 1.0)), limits)
