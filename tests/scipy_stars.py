"""An independent star solver: the textbook equations in r, adaptive steps, and explicit jump terms."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

PER_KM2 = 1.323833e-6  # one MeV/fm^3
SOLAR_MASS = 1.476625  # km
NUCLEON = 931.494102  # MeV


def polytrope(scale, index, mass=939.0):
    """p -> (n_B, e, de/dp) for p = scale n_B^index."""

    def matter(p):
        n = (p / scale) ** (1 / index)
        return n, mass * n + p / (index - 1), mass * n / (index * p) + 1 / (index - 1)

    return matter


def linear(cs2, n_0, e_0, p_0=0.0):
    def matter(p):
        e = e_0 + (p - p_0) / cs2
        return n_0 * ((e + p) / (e_0 + p_0)) ** (1 / (1 + cs2)), e, 1 / cs2

    return matter


def splined(pressure, n_b, energy):
    curve = CubicSpline(pressure, np.transpose([n_b, energy]))
    return lambda p: (*curve(p), curve(p, 1)[1])


def solve_star(layers, central_pressure):
    """`layers` lists (lowest pressure, matter) from the centre outwards."""

    def slopes(r, state, matter, floor):
        p, m, y, _, omega, spin = state
        n, e, stiffness = matter(max(p, floor))
        n, e, p = n * NUCLEON * PER_KM2, e * PER_KM2, p * PER_KM2
        metric = 1 - 2 * m / r
        gravity = (m + 4 * np.pi * r**3 * p) / (r**2 * metric)
        f = (1 - 4 * np.pi * r**2 * (e - p)) / metric
        q = (4 * np.pi * (5 * e + 9 * p + (e + p) * stiffness) - 6 / r**2) / metric - 4 * gravity**2
        drag = 4 * np.pi * r * (e + p) / metric
        return [
            -(e + p) * gravity / PER_KM2,
            4 * np.pi * r**2 * e,
            -(y**2 + y * f + r**2 * q) / r,
            4 * np.pi * r**2 * n / np.sqrt(metric),
            spin,
            (drag - 4 / r) * spin + 4 * drag * omega / r,
        ]

    def edge(r, state, matter, floor):
        return state[0] - floor

    edge.terminal = True
    layers = [layer for layer in layers if layer[0] < central_pressure]
    r = 1e-4
    state = [central_pressure, 4 / 3 * np.pi * r**3 * layers[0][1](central_pressure)[1] * PER_KM2, 2, 0, 1, 0]
    for (floor, matter), outer in zip(layers, [*layers[1:], None], strict=True):
        done = solve_ivp(
            slopes, (r, 1e3), state, "DOP853", events=edge, args=(matter, floor), rtol=1e-10, atol=1e-16
        )
        r, state = done.t[-1], done.y[:, -1].copy()
        jump = matter(floor)[1] - (outer[1](floor)[1] if outer else 0)
        state[2] -= 4 * np.pi * r**3 * jump * PER_KM2 / (state[1] + 4 * np.pi * r**3 * floor * PER_KM2)

    _, m, y, baryons, omega, spin = state
    c = m / r
    shared = (1 - 2 * c) ** 2 * (2 - y + 2 * c * (y - 1))
    denominator = (
        2 * c * (6 - 3 * y + 3 * c * (5 * y - 8))
        + 4 * c**3 * (13 - 11 * y + c * (3 * y - 2) + 2 * c**2 * (1 + y))
        + 3 * shared * np.log1p(-2 * c)
    )
    momentum = r**4 * spin / 6
    return {
        "mass": m / SOLAR_MASS,
        "radius": r,
        "tidal_deformability": 16 / 15 * shared / denominator,
        "baryon_mass": baryons / SOLAR_MASS,
        "moment_of_inertia": momentum / (omega + 2 * momentum / r**3) * 1.346591e-2,
    }
