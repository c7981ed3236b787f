"""What a user should know about a table, gathered while its blocks pass by."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool

from ..constants import HBAR_C
from ..matter.fermi_liquid import FermiLiquid
from ..thermo.model import Model, Status, parts
from ..transition.hybrid import Hybrid
from .table import Block, Grid

# Above this T / k_F, the T^2 term misses the full thermal pressure by about a tenth.
FAR_FROM_DEGENERACY = 0.2


def summarised(blocks: Iterable[Block], model: Model, grid: Grid, notes: list[str]) -> Iterator[Block]:
    """Pass the blocks on, and then add to `notes`."""
    failed = with_quarks = hot = returning = np.intp(0)
    return_density = step_temperature = math.inf
    lowest = float(np.asarray(model.quarks.domain().n_b[0])) if isinstance(model, Hybrid) else 0.0
    for block in blocks:
        share = block.fields["quark_fraction"]
        failed += np.count_nonzero(block.fields["status"] != Status.OK)
        with_quarks += np.count_nonzero(share > 0)

        # In a mixture, the quarks are about as dense as at the next node that they fill.
        densities = np.where(share == 1, grid.n_b[:, None], grid.n_b[-1])
        k_fermi = HBAR_C * np.cbrt(math.pi**2 * np.minimum.accumulate(densities[::-1])[::-1])
        hot += np.count_nonzero(
            (share > 0) & (grid.temperature[block.temperatures] > FAR_FROM_DEGENERACY * k_fermi)
        )

        returns = np.logical_or.accumulate(share == 1) & (share < 1)
        returning += np.count_nonzero(returns.any(axis=0))
        return_density = min(return_density, grid.n_b[returns.any(axis=1)].min(initial=math.inf))
        stepped = _steps_acausally(block, int(np.searchsorted(grid.n_b, lowest)))
        step_temperature = grid.temperature[block.temperatures].min(initial=step_temperature, where=stepped)
        yield block

    nodes, pairs = math.prod(grid.shape), math.prod(grid.shape[1:])
    if failed:
        notes.append(
            f"{failed:,} of {nodes:,} nodes have no answer. Their status says why, and their fields are NaN."
        )
    if hot and any(liquid.thermal == "sommerfeld" for liquid in parts(model, FermiLiquid)):
        notes.append(
            f"{hot / with_quarks:.1%} of the nodes with quarks have T > {FAR_FROM_DEGENERACY} k_F, too far "
            'from degeneracy for the Sommerfeld form. [quarks] thermal = "fermi-dirac" holds there.'
        )
    if isinstance(model, Hybrid) and not with_quarks:
        notes.append("No node holds quarks: the transition lies off this grid, or there is none.")
    if step_temperature < math.inf:
        notes.append(
            f"The quarks end at {lowest:.3g} fm^-3, and hot ones would be stable below that. So the mixed "
            f"region ends there, and p takes a step. From T = {step_temperature:.3g} MeV that makes dp/de "
            "exceed 1 in one cell, so the table is sound at that density only below that T."
        )
    if returning:
        notes.append(
            f"Hadrons return at high density for {returning:,} of {pairs:,} (T, Y_e), "
            f"first at {return_density:.3g} fm^-3."
        )


def _steps_acausally(block: Block, row: int) -> Bool[np.ndarray, " temperatures"]:
    """Where quarks fill `row`, the lowest that they can, and dp/de from the row below exceeds 1."""
    share = block.fields["quark_fraction"]
    if not 0 < row < len(share):
        return np.zeros(share.shape[1], bool)
    pressure, energy = block.fields["pressure"], block.fields["energy_density"]
    return (share[row] == 1) & (pressure[row] - pressure[row - 1] > np.abs(energy[row] - energy[row - 1]))
