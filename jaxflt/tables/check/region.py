"""A summary of a set of nodes of a table, for messages."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from ..table import AXIS_UNITS, Grid

# A test's name, the nodes of a plane that fail it, and by how much. A test of a cell marks its first node.
Failures: TypeAlias = tuple[str, Bool[np.ndarray, "n t"], Float[np.ndarray, "n t"] | None]


class Region:
    """The count and the bounding box of some nodes, gathered one Y_e plane at a time."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.count = 0
        self.worst: tuple[int, int, int] = (0, 0, 0)  # indices in n_b, temperature and y_e
        self.worst_size = -np.inf
        self.nodes = np.zeros(grid.shape[:2], bool)  # those that are included at any Y_e
        self._low = np.array(grid.shape)
        self._high = np.zeros(3, int)

    def add(
        self, y_e_index: int, nodes: Bool[np.ndarray, "n t"], sizes: Float[np.ndarray, "n t"] | None = None
    ) -> None:
        """Include the true entries of `nodes`, and record the one with the largest `sizes` as the worst."""
        if not nodes.any():
            return
        rows, columns = np.nonzero(nodes)
        found = np.zeros(len(rows)) if sizes is None else sizes[rows, columns]
        largest = int(np.argmax(found))
        if self.count == 0 or found[largest] > self.worst_size:
            self.worst = int(rows[largest]), int(columns[largest]), y_e_index
            self.worst_size = float(found[largest])
        self.count += len(rows)
        self.nodes[rows, columns] = True
        self._low = np.minimum(self._low, (rows.min(), columns.min(), y_e_index))
        self._high = np.maximum(self._high, (rows.max(), columns.max(), y_e_index))

    def ranges(self) -> dict[str, list[float]]:
        """The ends of the bounding box, by axis."""
        ends = zip(AXIS_UNITS, self._low, self._high, strict=True)
        return {name: getattr(self.grid, name)[[low, high]].tolist() for name, low, high in ends}

    def worst_node(self) -> dict[str, float]:
        return {
            name: float(getattr(self.grid, name)[i]) for name, i in zip(AXIS_UNITS, self.worst, strict=True)
        }

    def __str__(self) -> str:
        box = describe_box(self.grid, tuple(self._low), tuple(self._high))
        return f"{self.count} {'node' if self.count == 1 else 'nodes'} ({box})"


def describe_box(grid: Grid, low: tuple[int, ...], high: tuple[int, ...] | None = None) -> str:
    """Describe n_B, T and Y_e from the indices `low` to `high`, or at the one node `low`."""
    axes = grid.n_b, grid.temperature, grid.y_e
    n_b, temperature, y_e = (
        f"{axis[i]:.4g}" if i == j else f"{axis[i]:.4g} to {axis[j]:.4g}"
        for axis, i, j in zip(axes, low, high or low, strict=True)
    )
    return f"n_B {n_b} fm^-3, T {temperature} MeV, Y_e {y_e}"
