"""Reads CompOSE's cold one-dimensional tables.

Each row of eos.thermo has three indices and then Q1 to Q7. With the neutron mass m_n of its first line,

    p = n_B Q1,    mu_B = m_n (1 + Q3),    e = m_n n_B (1 + Q7).
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import JaxfltError, warn
from ...matter.cold.table.columns import UNITS
from ..compose.text import leading_numbers, numbered_lines, read_axis
from .composition import compose_composition
from .layouts import Layout

FILES = ("eos.thermo", "eos.nb", "eos.t", "eos.yq")
COLD = 0.11  # MeV; cold tables are often cut from general-purpose ones, at or just above their lowest 0.1


def compose_layout(path: Path) -> Layout:
    """Read a CompOSE table. `path` is its folder, or one of the files in that folder."""
    folder = path if path.is_dir() else path.parent
    for name in FILES[:2]:
        if not (folder / name).is_file():
            raise JaxfltError(f"{folder} has no {name}. Name a CompOSE folder, or a file of columns.")
    for name in FILES[2:]:
        axis = read_axis(folder / name)[1] if (folder / name).is_file() else [0.0]
        if len(axis) > 1 or (name == "eos.t" and axis[0] > COLD):
            raise JaxfltError(f"{folder} is not a cold one-dimensional table: see its {name}.")

    first_index, n_b = read_axis(folder / "eos.nb")
    lines = numbered_lines(folder / "eos.thermo")
    neutron_mass, _, has_leptons = leading_numbers(folder / "eos.thermo", lines[:1], 3)[0]
    rows = leading_numbers(folder / "eos.thermo", lines[1:], 10)
    index = rows[:, 1] - first_index
    if not np.array_equal(np.unique(index), np.arange(len(n_b))):
        raise JaxfltError(
            f"{folder}: eos.thermo must have a row for each of the {len(n_b)} densities in eos.nb."
        )
    if has_leptons != 1:
        message = f"{folder} says that it has no leptons, but a cold input is taken to include them."
        warn(message)

    n_b = n_b[index.astype(int)]
    columns = [n_b, (rows[:, 9] + 1) * neutron_mass * n_b, rows[:, 3] * n_b, (rows[:, 5] + 1) * neutron_mass]
    others = {
        name: numbered_lines(folder / name)
        for name in ("eos.compo", "eos.micro")
        if (folder / name).is_file()
    }
    layout = Layout.of(path, dict(zip(UNITS, columns, strict=True)))
    return replace(layout, composition=compose_composition(folder, others, rows[:, 1]))
