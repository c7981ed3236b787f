"""CompOSE's microscopic quantities: the quarks' Dirac masses and their gap."""

from ...tables.table import Plane

# The gap is stored under the code of u, since compytools cannot load a code for a pair of quarks.
MICRO_CODES = {"m_u": 500041, "m_d": 501041, "m_s": 502041, "gap": 500060}
# CompOSE stores a Dirac mass divided by the particle's mass, here the current mass of PDG 2024, in MeV.
MICRO_UNITS = {"m_u": 2.16, "m_d": 4.70, "m_s": 93.5, "gap": 1.0}
MICRO_CONVENTION = (
    "Convention: in eos.micro, the Dirac masses of u, d and s are over {m_u}, {m_d} and {m_s} MeV, and "
    "500060 is their ud gap in MeV. All are 0 where there are no quarks."
).format(**MICRO_UNITS)


def to_micro(plane: Plane) -> Plane:
    return {name: plane[name] / unit for name, unit in MICRO_UNITS.items() if name in plane}


def from_micro(stored: Plane) -> Plane:
    return {name: stored[name] * unit for name, unit in MICRO_UNITS.items() if name in stored}
