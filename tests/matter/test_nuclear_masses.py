"""The chart of nuclides, and the reduced ensemble that stands for it."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import logsumexp

from jaxflt.constants import HBAR_C, NEUTRON_MASS, PROTON_MASS
from jaxflt.matter.hadrons.nuclei.ensemble import LIGHT_CLUSTERS, species, thermal_binding
from jaxflt.matter.hadrons.nuclei.masses import evaluated, mass_formula, nuclides


def binding_of(chart, protons, neutrons):
    return chart.binding[(chart.protons == protons) & (chart.neutrons == neutrons)]


@pytest.mark.parametrize(
    ("protons", "neutrons", "expected"),
    [(1, 1, 2.2246), (2, 2, 28.296), (26, 30, 492.26), (82, 126, 1636.43)],
)
def test_measured_binding_energies(protons, neutrons, expected):
    assert binding_of(nuclides(), protons, neutrons) == pytest.approx([expected], rel=1e-4)


def test_the_formula_fits_the_evaluation():
    z, n, binding = evaluated()
    fitted = np.minimum(z, n) >= 8
    assert np.sqrt(np.mean((mass_formula(z, n) - binding)[fitted] ** 2)) < 1.0


def test_the_chart_ends_at_the_neutron_drip_line():
    chart = nuclides()
    for unbound in [(1, 3), (2, 3), (2, 8), (26, 80)]:
        assert binding_of(chart, *unbound).size == 0
    # Zirconium-122, a nucleus of the outer crust, is bound but has no measured mass.
    assert binding_of(evaluated(), 40, 82).size == 0
    assert binding_of(chart, 40, 82) / 122 == pytest.approx([7.65], abs=0.1)


def test_the_light_clusters_come_first():
    table = species()
    assert list(zip(table.protons[:4], table.neutrons[:4], strict=True)) == list(LIGHT_CLUSTERS.values())
    assert table.nucleons[4:].min() > 4


def log_quantum_density(protons, neutrons, binding, temperature):
    mass = protons * PROTON_MASS + neutrons * NEUTRON_MASS - binding
    return 1.5 * np.log(mass * temperature / (2 * np.pi * HBAR_C**2))


@pytest.mark.parametrize("temperature", [1.0, 7.0, 150.0])
def test_excited_states_of_helium_against_quadrature(temperature):
    binding, level_parameter = species().binding[3], 0.5 * (1 - 0.8 / 4 ** (1 / 3))
    excited = quad(lambda e: np.exp(np.sqrt(2 * level_parameter * e) - e / temperature), 0, binding)[0]
    found = (thermal_binding(temperature)[3] - binding) / temperature
    found -= log_quantum_density(2, 2, binding, temperature)
    assert found == pytest.approx(np.log1p(0.2 / 4 ** (5 / 3) * excited), rel=0.03)


@pytest.mark.parametrize(("mu_n", "mu_p"), [(-9.0, -10.0), (-3.0, -19.0), (-13.0, -6.0)])
def test_the_cells_hold_as_many_nucleons_as_the_whole_chart(mu_n, mu_p):
    """At 1 MeV, excited states are still rare. A factor of 3 is 0.02 MeV in the chemical potentials."""
    z, n, binding = nuclides()
    table, heavy = species(), z + n > 20
    logarithms = binding + n * mu_n + z * mu_p + log_quantum_density(z, n, binding, 1.0)
    whole = logsumexp(logarithms[heavy], b=((z + n) * (1 + (z + n) % 2))[heavy])
    reduced = np.asarray(thermal_binding(1.0)) + table.neutrons * mu_n + table.protons * mu_p
    assert logsumexp(reduced, b=table.nucleons * (table.nucleons > 20)) == pytest.approx(whole, abs=np.log(3))
