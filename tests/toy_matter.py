"""A model that compiles in a moment, yet has rest mass, degeneracy, an ideal gas and radiation."""

import functools

import jax.numpy as jnp
import numpy as np

import jaxflt
from jaxflt.constants import HBAR_C, HBAR_C3
from jaxflt.tables.table import STORED_FIELDS, Grid, Table
from jaxflt.thermo.free_energy import Composition, FreeEnergy
from jaxflt.thermo.model import Model

GRID = Grid(np.geomspace(1e-12, 10, 66), np.geomspace(0.01, 158.49, 37), np.linspace(0.01, 0.6, 7))
PHOTONS = np.pi**2 / 45 / HBAR_C3  # p / T^4


class Toy(Model):
    mass: jnp.ndarray
    stiffness: jnp.ndarray
    fermi_temperature: jnp.ndarray
    electrons: jnp.ndarray
    radiation: jnp.ndarray
    quarks: jnp.ndarray

    def free_energy(self, n_b, temperature, y_e):
        scale = self.fermi_temperature * n_b ** (2 / 3)
        heat = 1.5 * ((temperature + scale) * jnp.log1p(temperature / scale) - temperature)
        mu_e = self.electrons * HBAR_C * (3 * np.pi**2 * n_b * y_e) ** (1 / 3)
        interaction = n_b * (self.stiffness + 100 * (1 - 2 * y_e) ** 2)
        per_baryon = self.mass - 36 * y_e * (1 - y_e) + interaction + 0.75 * y_e * mu_e - heat
        hadrons, bound = 1 - self.quarks, (1 - self.quarks) * y_e / (5 + temperature) / (1 + 10 * n_b)
        composition = Composition(
            self.quarks,
            *(self.quarks * share for share in (1 + y_e, 1.5 - y_e, 0.5)),
            x_n=hadrons * (1 - y_e) - 1.15 * bound,
            x_p=hadrons * y_e - 0.95 * bound,
            x_deuteron=0.2 * bound,
            x_triton=0.3 * bound,
            x_helion=0.15 * bound,
            x_alpha=0.7 * bound,
            x_heavy=0.75 * bound,
            y_heavy=0.75 * bound / 75,
            heavy_charge=0.3 * bound,
        )
        return FreeEnergy(n_b * per_baryon - self.radiation * temperature**4, mu_e, composition)


def toy(
    mass=939.0, stiffness=150.0, fermi_temperature=30.0, electrons=1.0, radiation=2.75 * PHOTONS, quarks=0.0
):
    return Toy(*(jnp.float64(x) for x in (mass, stiffness, fermi_temperature, electrons, radiation, quarks)))


def tabulate(model, grid=GRID):
    states = jaxflt.state(model, *np.ix_(grid.n_b, grid.temperature, grid.y_e))
    return Table(grid, {name: np.asarray(getattr(states, name)) for name in (*STORED_FIELDS, "status")})


@functools.cache
def toy_table(**parameters):
    return tabulate(toy(**parameters))


def changed(table, **edits):
    """A copy with `field=(index, value)` set, where a value may be a function of the old one."""
    fields = dict(table.fields)
    for name, (index, value) in edits.items():
        fields[name] = fields[name].copy()
        fields[name][index] = value(fields[name][index]) if callable(value) else value
    return Table(table.grid, fields, table.model_text, list(table.notes))


def failed_tests(report, *, errors=True):
    return {finding.test for finding in report.findings if finding.is_error == errors}
