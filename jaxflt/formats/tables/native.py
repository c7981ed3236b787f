"""jaxflt's own HDF5 table: every field as `State` has it, with nothing converted or repaired."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from ...errors import JaxfltError
from ...tables.table import AXIS_UNITS, REQUIRED_FIELDS, UNITS, Block, Grid, LazyTable, Plane, in_order
from .. import hdf5

FORMAT_NAME = "jaxflt table"
FORMAT_VERSION = 1


def write_native(
    path: Path, grid: Grid, blocks: Iterable[Block], *, model_text: str = "", notes: Iterable[str] = ()
) -> None:
    """Write blocks as they arrive. `notes` is read after the last one."""
    with hdf5.writing(path) as file:
        file.attrs["format"] = FORMAT_NAME
        file.attrs["format_version"] = FORMAT_VERSION
        for name, unit in AXIS_UNITS.items():
            file[name] = getattr(grid, name)
            file[name].attrs["units"] = unit
            file[name].make_scale(name)
        datasets: dict[str, h5py.Dataset] = {}
        for block in in_order(grid, blocks):
            for name, values in block.fields.items():
                if name not in datasets:
                    datasets[name] = _create_field(file, name, grid, values)
                if values.any():  # a chunk that was never written takes no space and reads as zeros
                    plane = slice(block.y_e_index, block.y_e_index + 1)
                    datasets[name][:, block.temperatures, plane] = values[:, :, None]
        hdf5.write_provenance(file, model_text, notes)


def _create_field(file: h5py.File, name: str, grid: Grid, first_block: np.ndarray) -> h5py.Dataset:
    created = file.create_dataset(name, grid.shape, first_block.dtype, chunks=(*first_block.shape, 1))
    if name == "status":
        created.attrs["meaning"] = "0: ok, 1: not converged, 2: outside the model's domain"
    elif name in UNITS:
        created.attrs["units"] = UNITS[name]
    for dimension, axis in zip(created.dims, AXIS_UNITS, strict=True):
        dimension.attach_scale(file[axis])
    return created


@contextlib.contextmanager
def open_native(path: Path) -> Iterator[LazyTable]:
    with hdf5.reading(path) as file:
        version = file.attrs.get("format_version")
        if not np.array_equal(version, FORMAT_VERSION):
            raise JaxfltError(
                f"{path} has format version {version}, and this jaxflt reads version {FORMAT_VERSION}. "
                "Upgrade jaxflt."
            )
        grid = Grid(*(hdf5.dataset(file, name)[()] for name in AXIS_UNITS))
        stored = (name for name, item in file.items() if getattr(item, "ndim", 0) == 3)
        datasets = {name: hdf5.dataset(file, name, grid.shape) for name in (*REQUIRED_FIELDS, *stored)}

        def plane(index: int) -> Plane:
            return {name: values[:, :, index : index + 1][:, :, 0] for name, values in datasets.items()}

        yield LazyTable(grid, plane, *hdf5.read_provenance(file))
