"""Writing a three-dimensional CompOSE table: a folder of text files."""

from pathlib import Path
from typing import TextIO

import numpy as np

from ...constants import NEUTRON_MASS, PROTON_MASS
from ...tables.table import AnyTable, FileDetails, Grid, LazyTable, Plane, has_leptons
from .. import provenance
from .microscopic import MICRO_CODES, from_micro, micro_conventions, microscopic_fields, to_micro
from .quantities import CODES, HEAVY, HEAVY_SET, THERMO, from_quantities, quantity_planes, to_quantities

RECORD = "jaxflt.json"
AXES = {"eos.nb": "n_b", "eos.t": "temperature", "eos.yq": "y_e"}


def write_compose(folder: Path, table: AnyTable) -> None:
    """Write the files of a CompOSE table, with enough digits that every number is read back exactly."""
    grid, leptons = table.grid, has_leptons(table)
    first_temperature = int(grid.temperature[0] > 0)  # index 0 is reserved for T = 0
    for name, axis in AXES.items():
        values, first = getattr(grid, axis).tolist(), first_temperature if name == "eos.t" else 1
        (folder / name).write_text("".join(f"{x!r}\n" for x in (first, first + len(values) - 1, *values)))
    micro = microscopic_fields(table)
    notes = [*table.notes, *micro_conventions(micro)]
    (folder / RECORD).write_text(provenance.to_json(table.model_text, notes))
    rows, columns = np.indices(grid.shape[:2])
    indices = [columns + first_temperature, rows + 1]
    with (folder / "eos.thermo").open("w") as thermo, (folder / "eos.compo").open("w") as compo:
        thermo.write(f"{NEUTRON_MASS} {PROTON_MASS} {int(leptons)}\n")
        for index, q in enumerate(quantity_planes(table), start=1):
            _write_rows(thermo, f"%d %d {index}{' %r' * 7} 0\n", [*indices, *(q[name] for name in THERMO)])
            species = [name for name in CODES if name in q]
            heavy = [q[name] for name in HEAVY if name in q]
            quarks = q.get("quark_fraction", np.zeros(rows.shape))
            phase = np.where(quarks <= 0, 1, np.where(quarks < 1, 2, 3))  # hadrons, mixed, quarks
            pairs = "".join(f" {CODES[name]} %r" for name in species)
            quadruples = f"1 {HEAVY_SET} %r %r %r" if heavy else "0"
            layout = f"%d %d {index} %d {len(species)}{pairs} {quadruples}\n"
            _write_rows(compo, layout, [*indices, phase, *(q[name] for name in species), *heavy])
    if micro:
        with (folder / "eos.micro").open("w") as file:
            pairs = "".join(f" {MICRO_CODES[name]} %r" for name in micro)
            for index in range(len(grid.y_e)):
                values = to_micro(table.plane(index), micro).values()
                _write_rows(file, f"%d %d {index + 1} {len(micro)}{pairs}\n", [*indices, *values])
    codes = [CODES[name] for name in species], [MICRO_CODES[name] for name in micro]
    (folder / "eos.init").write_text(_eos_init_text(grid, leptons, *codes, bool(heavy)))


def _eos_init_text(grid: Grid, leptons: bool, codes: list[int], micro: list[int], heavy: bool) -> str:
    """The text of eos.init, which the CompOSE program writes on its first run and compytools requires."""
    axes = grid.temperature, grid.n_b, grid.y_e
    lines: list[list[float]] = [
        [*(int(len(axis) > 1) for axis in axes), 0, 0],
        *(axis[[0, -1]].tolist() for axis in axes),
        [0.0, 0.0],  # a fourth axis, which is unused
        [int(leptons), 0, len(THERMO), int(leptons and len(grid.y_e) > 1)],  # last: has beta equilibrium
        [len(codes), int(heavy)],
        [*codes],
        [HEAVY_SET] if heavy else [],
        [len(micro)],
        [*micro],
    ]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def _write_rows(file: TextIO, layout: str, columns: list[np.ndarray]) -> None:
    for density in range(len(columns[0])):
        values = np.stack([column[density] for column in columns], axis=1)
        file.write(layout * len(values) % tuple(values.ravel().tolist()))


def as_read_back(table: AnyTable) -> LazyTable:
    """The table as it would be read back from its text files. The text is exact, so it is not parsed."""
    leptons, names = has_leptons(table), microscopic_fields(table)

    def plane(index: int) -> Plane:
        given = table.plane(index)
        quantities = to_quantities(table.grid, given, index, leptons=leptons)
        micro = from_micro(to_micro(given, names))
        return from_quantities(table.grid, quantities, NEUTRON_MASS, leptons=leptons) | micro

    notes = [*table.notes, *micro_conventions(names)]
    return LazyTable(table.grid, plane, table.model_text, notes, FileDetails("compose"))
