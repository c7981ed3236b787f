"""eoscompose.h5, as the CompOSE program writes it and FIL reads it: stacks of shape (index, yq, t, nb)."""

import contextlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from ...constants import NEUTRON_MASS
from ...errors import JaxfltError
from ...tables.table import AnyTable, Grid, LazyTable, Plane
from .. import hdf5
from .quantities import (
    CODES,
    HEAVY,
    HEAVY_SET,
    LIGHTEST_HEAVY,
    from_quantities,
    quantity_planes,
    skipped_particles,
)

_AXES = {"nb": "n_b", "t": "temperature", "yq": "y_e"}
# The CompOSE program's indices. Its quantities 1 and 3 to 5 differ from the Q's by the factors of `_units`.
THERMO_INDICES = {1: "Q1", 2: "Q2", 3: "Q3", 4: "Q4", 5: "Q5", 6: "Q6", 7: "Q7", 12: "cs2"}
_OPTIONAL = 6, 12
_REQUIRED_SPECIES = "Y[n]", "Y[p]", "Y[He4]"  # FIL stops on a composition that lacks one
_NUCLEUS_GROUPS = "Composition_quadrupels", "Composition_quadruples"  # the program's spelling, and FIL's


def _units(grid: Grid) -> dict[str, np.ndarray | float]:
    """The factors that turn CompOSE's scaled quantities into p in MeV/fm^3 and chemical potentials in MeV."""
    return {"Q1": grid.n_b[:, None], **dict.fromkeys(("Q3", "Q4", "Q5"), NEUTRON_MASS)}


def write_eoscompose(path: Path, table: AnyTable) -> None:
    grid, units = table.grid, _units(table.grid)
    with hdf5.writing(path) as file:
        parameters = file.create_group("Parameters")
        parameters.attrs["tabulation_scheme"] = _integers([1])  # a grid, not a list of points
        for name, axis in _AXES.items():
            parameters[name] = getattr(grid, axis)
            parameters.attrs[f"points{name}"] = _integers([len(parameters[name])])
        for index, q in enumerate(quantity_planes(table)):
            zero = np.zeros(grid.shape[:2])
            species = [name for name in CODES if name in q or name in _REQUIRED_SPECIES]
            mass_number, charge, abundance = (q.get(name, zero) for name in HEAVY)
            stacks = {
                "Thermo_qty/thermo": [q[name] * units.get(name, 1.0) for name in THERMO_INDICES.values()],
                "Composition_pairs/yi": [q.get(name, zero) for name in species],
            }
            nucleus = dict(aav=mass_number, zav=charge, nav=mass_number - charge, yav=abundance)
            stacks |= {f"{_NUCLEUS_GROUPS[0]}/{name}": [values] for name, values in nucleus.items()}
            for name, stack in stacks.items():
                if index == 0:
                    shape = len(stack), *grid.shape[::-1]
                    file.create_dataset(name, shape, np.float64, chunks=(1, 1, *shape[2:]))
                for position, values in enumerate(stack):
                    if values.any():
                        file[name][position, index] = values.T
        for group, count, name, indices in (
            ("Thermo_qty", "pointsqty", "index_thermo", list(THERMO_INDICES)),
            ("Composition_pairs", "pointspairs", "index_yi", [CODES[name] for name in species]),
            (_NUCLEUS_GROUPS[0], "pointsav", "index_av", [HEAVY_SET]),
        ):
            file[group].attrs[count], file[group][name] = _integers([len(indices)]), _integers(indices)
        file[_NUCLEUS_GROUPS[1]] = file[_NUCLEUS_GROUPS[0]]  # a second name for the same data
        hdf5.write_provenance(file, table.model_text, table.notes)


def _integers(values: Iterable[int]) -> np.ndarray:
    return np.array(list(values), np.int32)


@contextlib.contextmanager
def open_eoscompose(path: Path) -> Iterator[LazyTable]:
    """Open an eoscompose.h5. The file does not record the neutron mass, so jaxflt's value is used."""
    with hdf5.reading(path) as file:
        grid = _read_grid(file)
        model_text, notes = hdf5.read_provenance(file)

        def stack(group: str, name: str, index_name: str) -> tuple[list[int], h5py.Dataset]:
            indices = np.ravel(hdf5.dataset(file, f"{group}/{index_name}")[()]).astype(int).tolist()
            shape = len(indices), *grid.shape[::-1]
            return indices, hdf5.dataset(file, f"{group}/{name}", shape).astype(np.float64)

        indices, thermo = stack("Thermo_qty", "thermo", "index_thermo")
        require_thermo(indices, path)
        codes: list[int] = []
        if "Composition_pairs" in file:
            codes, pairs = stack("Composition_pairs", "yi", "index_yi")
        group = next((name for name in _NUCLEUS_GROUPS if name in file), None)
        sets = [stack(group, name, "index_av")[1] for name in ("aav", "zav", "yav")] if group else []
        notes += skipped_particles(codes)

        def plane(index: int) -> Plane:
            return plane_of_program(
                grid,
                {code: thermo[at, index].T for at, code in enumerate(indices) if code in THERMO_INDICES},
                {code: pairs[at, index].T for at, code in enumerate(codes)},
                list(zip(*(values[:, index].transpose(0, 2, 1) for values in sets), strict=True)),
            )

        yield LazyTable(grid, plane, model_text, notes)


def require_thermo(indices: Collection[int], path: Path) -> None:
    if missing := [index for index in THERMO_INDICES if index not in (*indices, *_OPTIONAL)]:
        raise JaxfltError(
            f"{path} lacks the thermodynamic quantities {missing}. "
            f"Run the CompOSE program again, and select {', '.join(map(str, THERMO_INDICES))}."
        )


def plane_of_program(
    grid: Grid, thermo: dict[int, np.ndarray], pairs: dict[int, np.ndarray], sets: list[tuple]
) -> Plane:
    """jaxflt's fields, from the CompOSE program's quantities and Y by index, and its nuclei as (A, Z, Y)."""
    q = {
        THERMO_INDICES[code]: values / _units(grid).get(THERMO_INDICES[code], 1.0)
        for code, values in thermo.items()
    }
    q |= {name: pairs[code] for name, code in CODES.items() if code in pairs}
    heavy = (code for code in pairs if code >= LIGHTEST_HEAVY and code not in CODES.values())
    nuclei = [*sets, *((*divmod(float(code), 1000), pairs[code]) for code in heavy)]
    return from_quantities(grid, q | _mean_nucleus(nuclei), NEUTRON_MASS)


def _read_grid(file: h5py.File) -> Grid:
    axes = [hdf5.dataset(file, f"Parameters/{name}")[()] for name in _AXES]
    try:
        return Grid(*axes)
    except JaxfltError as error:
        raise JaxfltError(
            f"{file.filename} is not on a grid of n_B, T and Y_q. {error} "
            "Run the CompOSE program again, with neither beta equilibrium nor a fixed entropy."
        ) from None


def _mean_nucleus(nuclei: list[tuple]) -> Plane:
    """Merge nuclei (A_i, Z_i, Y_i) into one: Y = sum Y_i, A = sum A_i Y_i / Y and Z = sum Z_i Y_i / Y."""
    if not nuclei:
        return {}
    if len(nuclei) == 1:
        return dict(zip(HEAVY, np.broadcast_arrays(*nuclei[0]), strict=True))
    baryons, charge, abundance = np.sum([(a * y, z * y, y) for a, z, y in nuclei], axis=0)
    means = [
        np.divide(total, abundance, out=np.zeros_like(abundance), where=abundance != 0)
        for total in (baryons, charge)
    ]
    return dict(zip(HEAVY, (*means, abundance), strict=True))
