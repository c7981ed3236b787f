"""A three-dimensional table in jaxflt's own units, whichever file it came from.

Tables are processed in planes. A plane holds every field at one Y_e, as arrays over (n_B, T).
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt
from jaxtyping import Float, Shaped

from ..errors import JaxfltError, suggest
from ..thermo import HYPERONS, MICROSCOPIC, SELF_ENERGIES
from ..thermo.species import strangeness

AXIS_UNITS = {"n_b": "fm^-3", "temperature": "MeV", "y_e": "1"}

COMPOSITION_FIELDS = (
    *("quark_fraction", "y_u", "y_d", "y_s"),
    *("x_n", "x_p", "x_deuteron", "x_triton", "x_helion", "x_alpha", "x_heavy", "a_heavy", "z_heavy"),
)
MUON_FIELD = "y_mu"  # only a table with muons has it
# A table has these only if its model gives them, and `strangeness` only if it has hyperons.
EXTRA_FIELDS = (*SELF_ENERGIES, *HYPERONS, "strangeness")

UNITS = {
    "free_energy_density": "MeV fm^-3",
    "pressure": "MeV fm^-3",
    "energy_density": "MeV fm^-3",
    "entropy_per_baryon": "k_B",
    "mu_b": "MeV",
    "mu_q": "MeV",
    "mu_e": "MeV",
    "cs2": "c^2",
    "adiabatic_index": "1",
    "heat_capacity": "k_B",
    "dp_dn": "MeV",
    "dp_dt": "fm^-3",
    "dmul_dn": "MeV fm^3",
    "dmul_dye": "MeV",
    **dict.fromkeys(COMPOSITION_FIELDS, "1"),
    **dict.fromkeys(MICROSCOPIC, "MeV"),
    MUON_FIELD: "1",
    **dict.fromkeys(EXTRA_FIELDS, "1"),
    **dict.fromkeys(SELF_ENERGIES, "MeV"),
}

# A table computes these when asked, with its lowest temperature standing for T = 0.
THERMAL_FIELDS = "thermal_pressure", "thermal_index"

# The fields of `State` that every built table holds, beside `status`.
STORED_FIELDS = tuple(name for name in UNITS if name not in (MUON_FIELD, *EXTRA_FIELDS))
# The fields that every format holds, and so every table.
REQUIRED_FIELDS = ("pressure", "energy_density", "entropy_per_baryon", "mu_b", "mu_q", "mu_e")

Plane: TypeAlias = dict[str, Shaped[np.ndarray, "n_b temperature"]]


@dataclass(frozen=True, eq=False, init=False)
class Grid:
    """The three ascending axes of a table: baryon density, temperature and electron fraction."""

    n_b: Float[np.ndarray, " n_b"]  # fm^-3
    temperature: Float[np.ndarray, " temperature"]  # MeV
    y_e: Float[np.ndarray, " y_e"]  # electron fraction

    def __init__(self, n_b: npt.ArrayLike, temperature: npt.ArrayLike, y_e: npt.ArrayLike) -> None:
        for name, values in zip(AXIS_UNITS, (n_b, temperature, y_e), strict=True):
            axis = np.array(values, dtype=np.float64, ndmin=1)
            if axis.ndim != 1 or axis.size == 0:
                raise JaxfltError(f"The {name} axis must be a list of values, not of shape {axis.shape}.")
            if not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
                raise JaxfltError(f"The {name} axis must be finite and strictly ascending.")
            object.__setattr__(self, name, axis)
        if self.n_b[0] <= 0 or self.temperature[0] < 0:
            raise JaxfltError("A grid needs n_b > 0 and temperature >= 0.")

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.n_b), len(self.temperature), len(self.y_e)

    def uneven_axes(self) -> list[str]:
        """The axes that are not evenly spaced in log n_B, log T and Y_e, as simulations assume."""
        with np.errstate(divide="ignore"):
            axes = dict(n_b=np.log(self.n_b), temperature=np.log(self.temperature), y_e=self.y_e)
        return [name for name, axis in axes.items() if not _is_even(axis)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in AXIS_UNITS
        )

    def __str__(self) -> str:
        return (
            f"{' x '.join(map(str, self.shape))} nodes: n_B {self.n_b[0]:.4g} to {self.n_b[-1]:.4g} fm^-3, "
            f"T {self.temperature[0]:.4g} to {self.temperature[-1]:.4g} MeV, "
            f"Y_e {self.y_e[0]:.4g} to {self.y_e[-1]:.4g}"
        )


def _is_even(axis: Float[np.ndarray, " nodes"]) -> bool:
    if len(axis) < 2 or not np.isfinite(axis[0]):
        return False
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    return bool(np.abs(axis - even).max() < 1e-3 * step)  # published axes are rounded to eight digits


class Block(NamedTuple):
    """The fields at every density, for a range of T at one Y_e. Tables are built block by block."""

    temperatures: slice
    y_e_index: int
    fields: Mapping[str, Shaped[np.ndarray, "n_b temperatures"]]


class FileDetails(NamedTuple):
    """What the check needs of a table's file, beyond its fields. The functions take a plane's index."""

    format: str | None = None  # it determines the codes that will read the table
    doubts: tuple[str, ...] = ()  # messages on zero points that are assumed or inconsistent
    # For a format with redundant chemical potentials: their mismatch, in MeV.
    disagreement: Callable[[int], Float[np.ndarray, "n_b temperature"]] | None = None
    # The Xn and Xp that a neutrino code reads from the file, if they can differ from the true free nucleons.
    nucleons: Callable[[int], tuple[np.ndarray, np.ndarray]] | None = None

    def in_memory(self, planes: int) -> "FileDetails":
        """A copy that no longer needs the file to be open."""
        readers = self.disagreement, self.nucleons
        disagreement, nucleons = (read and list(map(read, range(planes))).__getitem__ for read in readers)
        return self._replace(disagreement=disagreement, nucleons=nucleons)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Fields of `State`, by name, each of shape (n_b, temperature, y_e).

    Fields and axes are also attributes: `table.pressure`, `table.n_b`. A table from another
    program's file has only the fields which that file holds. Every table has `thermal_pressure` and
    `thermal_index`, which are measured from its lowest temperature. One with `y_s` has `strangeness`.
    """

    grid: Grid  # the table's axes
    fields: Mapping[str, Any]  # arrays in MeV and fm, as in `State`
    model_text: str = ""  # the text of the model file that the table was built from
    notes: list[str] = field(default_factory=list)  # caveats and repairs, a sentence each
    file: FileDetails = field(default=FileDetails(), init=False)  # `dataclasses.replace` leaves it behind

    def __post_init__(self) -> None:
        if missing := [name for name in REQUIRED_FIELDS if name not in self.fields]:
            raise JaxfltError(f"A table needs the fields {', '.join(missing)}.")
        for name, values in self.fields.items():
            if np.shape(values) != self.grid.shape:
                raise JaxfltError(
                    f"The field {name} has shape {np.shape(values)}, but the grid's "
                    f"(n_b, temperature, y_e) is {self.grid.shape}."
                )

    def __getattr__(self, name: str) -> Any:
        fields = self.__dict__.get("fields", {})  # absent while a copy is being made
        if name in fields:
            return fields[name]
        if name in THERMAL_FIELDS and fields:
            return thermal_fields(fields)[name]
        if name == "strangeness" and "y_s" in fields:
            return strangeness(fields)
        if name in AXIS_UNITS:
            return getattr(self.grid, name)
        raise AttributeError(f"The table has no field {name!r}. {suggest(name, [*fields, *THERMAL_FIELDS])}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *AXIS_UNITS, *self.fields, *THERMAL_FIELDS]

    def __repr__(self) -> str:
        return f"<Table of {self.grid}; fields {', '.join(self.fields)}>"

    @property
    def units(self) -> dict[str, str]:
        """The unit of each axis and field."""
        return AXIS_UNITS | {name: UNITS[name] for name in self.fields if name in UNITS}

    def plane(self, y_e_index: int) -> Plane:
        """Every field at one Y_e."""
        return {name: np.asarray(values[:, :, y_e_index]) for name, values in self.fields.items()}

    @classmethod
    def from_blocks(
        cls, grid: Grid, blocks: Iterable[Block], *, model_text: str = "", notes: Iterable[str] = ()
    ) -> "Table":
        """Gather blocks in memory. `notes` is read after the last one."""
        fields: dict[str, np.ndarray] = {}
        for block in in_order(grid, blocks):
            for name, values in block.fields.items():
                if name not in fields:  # each plane is contiguous, since tables are read plane by plane
                    planes = np.zeros((grid.shape[2], *grid.shape[:2]), values.dtype)
                    fields[name] = planes.transpose(1, 2, 0)
                if values.any():  # untouched pages of zeros take no memory
                    fields[name][:, block.temperatures, block.y_e_index] = values
        return cls(grid, fields, model_text, list(notes))


@dataclass(frozen=True)
class LazyTable:
    """A table that is read one Y_e plane at a time, so that its size does not set the memory used."""

    grid: Grid
    plane: Callable[[int], Plane]
    model_text: str = ""
    notes: list[str] = field(default_factory=list)
    file: FileDetails = FileDetails()  # noqa: RUF009

    def loaded(self) -> Table:
        table = Table.from_blocks(self.grid, blocks_of(self), model_text=self.model_text, notes=self.notes)
        vars(table)["file"] = self.file.in_memory(len(self.grid.y_e))
        return table


AnyTable: TypeAlias = Table | LazyTable


def thermal_fields(fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """p_th and Gamma_th = 1 + p_th / e_th of a plane or a table. The index is NaN at the lowest T."""
    pressure, energy = (fields[name] - fields[name][:, :1] for name in ("pressure", "energy_density"))
    ratio = np.divide(pressure, energy, out=np.full(energy.shape, np.nan), where=energy != 0)
    return dict(thermal_pressure=pressure, thermal_index=1 + ratio)


def with_strangeness(plane: Plane) -> Plane:
    """The plane with that field, if it has hyperons."""
    return plane | {"strangeness": strangeness(plane)} if plane.keys() & HYPERONS else plane


def has_leptons(table: AnyTable) -> bool:
    """Whether mu_e is nonzero. It vanishes at Y_e = 0 in any case, so the largest |Y_e| is tested first."""
    for index in np.argsort(-np.abs(table.grid.y_e)):
        mu_e = table.plane(int(index))["mu_e"]
        if (known := mu_e[np.isfinite(mu_e)]).size:
            return bool(known.any())
    return False


def blocks_of(table: AnyTable) -> Iterator[Block]:
    """Yield a table as one block for each Y_e."""
    for index in range(len(table.grid.y_e)):
        yield Block(slice(0, len(table.grid.temperature)), index, table.plane(index))


def in_order(grid: Grid, blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks, checking that they cover the grid in order of Y_e and then of T."""
    densities, temperatures, planes = grid.shape
    done = 0
    for block in blocks:
        start, stop, _ = block.temperatures.indices(temperatures)
        fits = all(values.shape == (densities, stop - start) for values in block.fields.values())
        if not fits or (block.y_e_index, start) != divmod(done, temperatures):
            raise JaxfltError("Blocks must tile the grid in order: by Y_e, and then by temperature.")
        done += stop - start
        yield block._replace(temperatures=slice(start, stop))
    if done != temperatures * planes:
        raise JaxfltError("The blocks ended before the grid was full.")


def whole_planes(grid: Grid, blocks: Iterable[Block]) -> Iterator[Block]:
    """Join blocks into one for each Y_e."""
    pending = []
    for block in in_order(grid, blocks):
        pending.append(block.fields)
        if block.temperatures.stop == len(grid.temperature):
            fields = block.fields
            if len(pending) > 1:
                fields = {name: np.hstack([part[name] for part in pending]) for name in fields}
            pending = []
            yield Block(slice(0, block.temperatures.stop), block.y_e_index, fields)
