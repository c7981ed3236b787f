"""What a user should know about a table, gathered while its blocks pass by."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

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
        if 0 < (row := np.searchsorted(grid.n_b, lowest)) < len(grid.n_b):
            at_end = (share[row] == 1) & (share[row - 1] > 0)
            step_temperature = grid.temperature[block.temperatures].min(
                initial=step_temperature, where=at_end
            )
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
            f"From about T = {step_temperature:.3g} MeV, quarks are stable down to their lowest density, "
            f"{lowest:.3g} fm^-3. The mixed region then ends there, and p takes a step."
        )
    if returning:
        notes.append(
            f"Hadrons return at high density for {returning:,} of {pairs:,} (T, Y_e), "
            f"first at {return_density:.3g} fm^-3."
        )
