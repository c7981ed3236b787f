"""CompOSE's microscopic quantities: Dirac masses, the quarks' gap, and the nucleons' vector potentials."""

from collections.abc import Collection

import numpy as np

from ...constants import NEUTRON_MASS, PROTON_MASS
from ...tables.table import AnyTable, Plane

# The gap is stored under the code of u, since compytools cannot load a code for a pair of quarks.
QUARK_CODES = {"m_u": 500041, "m_d": 501041, "m_s": 502041, "gap": 500060}
NUCLEON_CODES = {"m_n": 10041, "m_p": 11041, "u_n": 10051, "u_p": 11051}
MICRO_CODES = QUARK_CODES | NUCLEON_CODES
# CompOSE stores a Dirac mass divided by the particle's mass, for a quark that of PDG 2024, in MeV.
MICRO_UNITS = {"m_u": 2.16, "m_d": 4.70, "m_s": 93.5, "gap": 1.0}
MICRO_UNITS |= {"m_n": NEUTRON_MASS, "m_p": PROTON_MASS, "u_n": 1.0, "u_p": 1.0}

QUARK_CONVENTION = (
    "Convention: in eos.micro, the Dirac masses of u, d and s are over {m_u}, {m_d} and {m_s} MeV, and "
    "500060 is their ud gap in MeV. All are 0 where there are no quarks."
).format(**MICRO_UNITS)
NUCLEON_CONVENTION = (
    "Convention: eos.micro has the Dirac masses (41) of the unbound n and p over their vacuum masses, and "
    "any vector potentials (51) in MeV. A mixed phase has those of its hadrons, and quark matter those of "
    "the vacuum."
)


def microscopic_fields(table: AnyTable) -> list[str]:
    """The fields to write to eos.micro. The quarks' are left out if they all vanish.

    Potentials without masses are left out too, since they come from a file that has only their difference.
    """
    first, planes = table.plane(0), map(table.plane, range(len(table.grid.y_e)))
    quarks = [name for name in QUARK_CODES if name in first]
    nucleons = [name for name in NUCLEON_CODES if name in first] if "m_n" in first else []
    if quarks and any(np.any(plane[name]) for plane in planes for name in quarks):
        return quarks + nucleons
    return nucleons


def micro_conventions(names: Collection[str]) -> list[str]:
    groups = (QUARK_CONVENTION, QUARK_CODES), (NUCLEON_CONVENTION, NUCLEON_CODES)
    return [note for note, codes in groups if codes.keys() & names]


def to_micro(plane: Plane, names: Collection[str]) -> Plane:
    return {name: plane[name] / MICRO_UNITS[name] for name in names}


def from_micro(stored: Plane) -> Plane:
    return {name: stored[name] * unit for name, unit in MICRO_UNITS.items() if name in stored}
