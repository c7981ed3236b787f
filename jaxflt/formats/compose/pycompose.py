"""PyCompOSE's HDF5: CompOSE's quantities as root datasets of shape (nb, yq, t)."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from ...constants import NEUTRON_MASS, PROTON_MASS
from ...errors import JaxfltError
from ...tables.slices.evenly_spaced import even_densities, even_table_slice
from ...tables.table import REQUIRED_FIELDS, AnyTable, Block, Grid, LazyTable, Plane, Table, has_leptons
from .. import hdf5
from .microscopic import from_micro, to_micro
from .quantities import HEAVY, cold_quantities, from_quantities, to_quantities, usable_fields

_COLD = "cold_slice"
# GR-Athena++ integrates dn/dr = (dp/dr) / (dp/dn) for its initial star. At a constant pressure that diverges,
# and it takes the jump for the surface. So the adiabatic index of the cold slice is at least this.
_MIN_INDEX = 0.01
_REQUIRED_SPECIES = ("Y[n]", "Y[p]", *HEAVY)  # GR-Athena++ stops on a file that lacks one
# The Dirac masses over their vacuum values, and the vector potentials in MeV. GR-Athena++ reads only dU.
_MICROSCOPIC = {"mn_d": "m_n", "mp_d": "m_p", "Un": "u_n", "Up": "u_p"}
_ONLY_DIFFERENCE = "The file has only dU = U_n - U_p. So u_n and u_p are dU / 2 and -dU / 2, without masses."


def write_pycompose(path: Path, table: AnyTable) -> None:
    grid, leptons = table.grid, has_leptons(table)
    densities, temperatures, planes = grid.shape
    with hdf5.writing(path) as file:
        for name, values, description in (
            ("nb", grid.n_b, "baryon density in fm^-3"),
            ("t", grid.temperature, "temperature in MeV"),
            ("yq", grid.y_e, "charge per baryon"),
            ("mn", NEUTRON_MASS, "neutron mass in MeV"),
            ("mp", PROTON_MASS, "proton mass in MeV"),
        ):
            file[name] = values
            file[name].attrs["desc"] = description
        for index in range(planes):
            plane = table.plane(index)
            quantities = to_quantities(grid, plane, index, leptons=leptons) | _self_energies(plane)
            absent = [name for name in _REQUIRED_SPECIES if name not in quantities]
            for name, values in (quantities | dict.fromkeys(absent, np.zeros(grid.shape[:2]))).items():
                if index == 0:
                    shape = densities, planes, temperatures
                    file.create_dataset(name, shape, np.float64, chunks=(densities, 1, temperatures))
                    file[name].attrs["desc"] = name
                if values.any():
                    file[name][:, index, :] = values
        try:
            _write_cold_slice(file, table)
            note = (
                f"Convention: {_COLD} is beta equilibrium at the lowest T. Across a jump in density, p rises "
                f"as n_B^{_MIN_INDEX}, since GR-Athena++ would end its star at a constant pressure."
            )
        except JaxfltError as error:
            note = f"Convention: there is no {_COLD}, which primitive-solver's initial data need. {error}"
        hdf5.write_provenance(file, table.model_text, [*table.notes, *_notes(quantities, absent), note])


def _self_energies(plane: Plane) -> Plane:
    """Potentials without masses come from a file that has only their difference, and so give only that."""
    given = to_micro(plane, [name for name in _MICROSCOPIC.values() if name in plane and "m_n" in plane])
    stored = {dataset: given[name] for dataset, name in _MICROSCOPIC.items() if name in given}
    return stored | ({"dU": plane["u_n"] - plane["u_p"]} if {"u_n", "u_p"} <= plane.keys() else {})


def _notes(quantities: Plane, absent: list[str]) -> Iterator[str]:
    if absent:
        yield f"Repair: the table has no {', '.join(absent)}, which GR-Athena++ requires, so they are zero."
    if "dU" in quantities:
        yield (
            "Convention: dU is U_n - U_p of the unbound nucleons, in MeV. A mixed phase has that of its "
            "hadrons, and quark matter has 0."
        )


def _write_cold_slice(file: h5py.File, table: AnyTable) -> None:
    """Write beta equilibrium at the lowest T, as the group that PyCompOSE's `add_coldslice` makes."""
    grid = Grid(table.grid.n_b, table.grid.temperature[:1], table.grid.y_e)
    if min(len(grid.n_b), len(grid.y_e)) < 2 or not has_leptons(table):
        raise JaxfltError("The slice requires leptons, two densities and two values of Y_e.")
    planes = map(table.plane, range(len(grid.y_e)))
    blocks = (
        Block(slice(0, 1), index, {name: plane[name][:, :1] for name in REQUIRED_FIELDS})
        for index, plane in enumerate(planes)
    )
    n_b = even_densities(grid.n_b)
    coldest, temperature = Table.from_blocks(grid, blocks), np.full_like(n_b, grid.temperature[0])
    matter = even_table_slice(coldest, n_b, temperature, min_index=_MIN_INDEX)
    axes = dict(nb=matter.n_b, t=grid.temperature, yq=[0.0], mn=NEUTRON_MASS, mp=PROTON_MASS, lorene_cut=0)
    fields = {name: values[:, None, None] for name, values in cold_quantities(matter).items()}
    file.create_group(_COLD).update(axes | fields)


@contextlib.contextmanager
def open_pycompose(path: Path) -> Iterator[LazyTable]:
    with hdf5.reading(path) as file:
        grid = Grid(*(hdf5.dataset(file, name)[()] for name in ("nb", "t", "yq")))
        mass = hdf5.scalar(file, "mn")
        model_text, notes = hdf5.read_provenance(file)
        others = "nb", "t", "yq", "mn", "mp", _COLD, "dU", *_MICROSCOPIC
        names = usable_fields((name for name in file if name not in others), mass, path, notes)
        if "dU" in file and not ("Un" in file and "Up" in file):
            notes += [_ONLY_DIFFERENCE] * (_ONLY_DIFFERENCE not in notes)
        names += [name for name in ("dU", *_MICROSCOPIC) if name in file]
        shape = len(grid.n_b), len(grid.y_e), len(grid.temperature)
        datasets = {name: hdf5.dataset(file, name, shape).astype(np.float64) for name in names}

        def plane(index: int) -> Plane:
            stored = {name: values[:, index, :] for name, values in datasets.items()}
            return from_quantities(grid, stored, mass) | _read_self_energies(stored)

        yield LazyTable(grid, plane, model_text, notes)


def _read_self_energies(stored: Plane) -> Plane:
    """u_n - u_p is always the file's dU, since that is what a simulation reads and the check must see."""
    found = from_micro({field: stored[name] for name, field in _MICROSCOPIC.items() if name in stored})
    if "dU" not in stored:
        return found
    if not {"u_n", "u_p"} <= found.keys():
        return dict(u_n=stored["dU"] / 2, u_p=-stored["dU"] / 2)
    return found | {"u_p": found["u_p"] + (found["u_n"] - found["u_p"] - stored["dU"])}
