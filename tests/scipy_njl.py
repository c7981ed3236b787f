"""A three-flavour NJL model in SciPy, with one light mass, that shares nothing with jaxflt but its units."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import root

HBAR_C3 = 197.3269804**3
NODES, WEIGHTS = np.polynomial.legendre.leggauss(300)


def integral(function, low, high):
    k = low + (high - low) * (NODES + 1) / 2
    return (high - low) / 2 * np.sum(WEIGHTS * k**2 * function(k)) / np.pi**2


def warmth(energy, mu, temperature):
    exponents = (mu - energy) / temperature, (-mu - energy) / temperature
    return temperature * sum(np.log1p(np.exp(x)) for x in exponents)


def free_pressure(mu, mass, temperature):
    """Of one colour of one flavour, without its vacuum."""
    if temperature:
        return integral(lambda k: warmth(np.sqrt(k**2 + mass**2), mu, temperature), 0, 700 + 30 * temperature)
    k_fermi = np.sqrt(mu**2 - mass**2) if mu.real > mass.real else 0.0
    return integral(lambda k: mu - np.sqrt(k**2 + mass**2), 0, k_fermi)


def pair_pressure(mean, half, gap, mass, temperature, cutoff):
    """Of red and green u and d, less the vacuum of free ones. At T = 0 they must be gapped."""

    def energies(k):
        return [np.sqrt((np.sqrt(k**2 + mass**2) + sign * mean) ** 2 + gap**2) for sign in (-1, 1)]

    def beyond(inverse):
        bare = np.sqrt(inverse**-2 + mass**2 + gap**2)
        return (sum(energies(1 / inverse)) - 2 * bare - mean**2 * gap**2 / bare**3) / inverse**6

    def both_sides(function, high):
        return integral(function, 0, mean.real) + integral(function, mean.real, high)

    total = both_sides(lambda k: sum(energies(k)) - 2 * np.sqrt(k**2 + mass**2), cutoff)
    edge = 1 / (20 * cutoff)  # rounding takes over beyond it, where the integrand is linear in 1 / k
    total += integral(beyond, edge, 1 / cutoff) + edge**3 * beyond(edge) / (2 * np.pi**2)
    if temperature:
        total += both_sides(lambda k: sum(warmth(x, half, temperature) for x in energies(k)), 2500)
    return 2 * total


def gradient(function, x):
    return np.array([function(x + 1e-20j * direction).imag * 1e20 for direction in np.eye(len(x))])


class NJL(NamedTuple):
    """The defaults are Hatsuda and Kunihiro's (Phys. Rep. 247, 221). Couplings are in the cutoff's units."""

    diquark: float = 0.0
    cutoff: float = 631.4
    scalar: float = 1.835
    determinant: float = 9.29
    masses: tuple = (5.5, 135.7)

    def dressed(self, light, strange):
        """The masses, given the condensates over -L^3."""
        pulls = 4 * self.scalar * light + 2 * self.determinant * light * strange
        pulls = pulls, 4 * self.scalar * strange + 2 * self.determinant * light**2
        return [mass + self.cutoff * pull for mass, pull in zip(self.masses, pulls, strict=True)]

    def pressure(self, x, temperature):
        up, down, light, strange, colour, gap = *x, *[0.0] * (6 - len(x))
        mass, heavy = self.dressed(light, strange)
        fields = 2 * self.scalar * (2 * light**2 + strange**2) + 4 * self.determinant * light**2 * strange
        vacuum = integral(
            lambda k: 6 * np.sqrt(k**2 + mass**2) + 3 * np.sqrt(k**2 + heavy**2), 0, self.cutoff
        )
        total = vacuum - fields * self.cutoff**4
        total += free_pressure(down, heavy, temperature) + 2 * free_pressure(
            down + colour, heavy, temperature
        )
        blue = free_pressure(up, mass, temperature) + free_pressure(down, mass, temperature)
        if not self.diquark:
            return total + 3 * blue
        pairs = pair_pressure((up + down) / 2 + colour, (down - up) / 2, gap, mass, temperature, self.cutoff)
        return total + blue + pairs - (gap * self.cutoff) ** 2 / (4 * self.diquark)

    def state(self, n_b, temperature, y_e=None):
        """Without `y_e`, cold beta equilibrium with its electrons."""
        n, sizes = n_b * HBAR_C3, np.array([100, 100, 0.01, 0.01, 100, 100])[: 6 if self.diquark else 4]

        def free_energy(x, temperature=temperature):
            mu_e = x[1] - x[0]
            charge = mu_e**4 / (12 * np.pi**2) if y_e is None else mu_e * y_e * n
            return n * (x[0] + 2 * x[1] + 2 * sum(x[4:5])) - charge - self.pressure(x, temperature)

        k = np.cbrt(np.pi**2 * n)
        guess = np.array([0.95 * k, 1.2 * k, 0.003, 0.04, 0, 200])[: len(sizes)]
        found = root(lambda x: gradient(free_energy, x * sizes) * sizes / 1e9, guess / sizes, tol=1e-10)
        assert np.abs(found.fun).max() < 1e-7
        x = found.x * sizes
        (light, heavy), f, mu_e = self.dressed(*x[2:4]), free_energy(x), x[1] - x[0]
        electrons = mu_e**4 / (12 * np.pi**2) * (y_e is None)
        vacuum = root(
            lambda x: gradient(lambda x: self.pressure([0j, 0j, *x, 0, 0], 0), x) / 1e10, [0.06, 0.07]
        ).x
        zero = self._replace(diquark=0).pressure(np.array([0, 0, *vacuum]), 0)
        strange = sum(
            colours * free_pressure(x[1] + shift + 1e-20j, heavy, temperature).imag * 1e20
            for colours, shift in ((1, 0.0), (2, sum(x[4:5])))
        )
        return dict(
            pressure=(self.pressure(x, temperature) + electrons - zero) / HBAR_C3,
            energy_density=(f + zero) / HBAR_C3,  # f, at T > 0
            entropy_per_baryon=-free_energy(x, temperature + 1e-20j).imag * 1e20 / n if temperature else 0.0,
            mu_q=-mu_e,
            y_e=mu_e**3 / (3 * np.pi**2 * n) if y_e is None else y_e,
            y_s=strange / n,
            m_u=light,
            m_s=heavy,
            gap=sum(x[5:]),
        )
