"""Thermodynamic derivatives from finite differences on a table's grid."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import JaxfltError
from ..numerics.grid_slopes import power_law_slope
from .table import Block, Grid, Plane, whole_planes


def recompute_by_differences(blocks: Iterable[Block], grid: Grid) -> Iterator[Block]:
    """Replace p and s by -dF/dv and -dF/dT between each node's neighbours, as Zhu, Zha and Han do.

    F is the free energy and v the volume per baryon. Each difference is the mean of the exact value
    over two cells, so a plateau keeps its pressure, its corners are rounded, and p, s and e rise
    wherever they did. e and mu_b follow from F, which is unchanged. The grid's edges, and the
    neighbours of failed nodes, keep their values; so do cs2 and the other second derivatives.
    """
    n_b, temperature = grid.n_b[:, None], grid.temperature[None, :]
    for block in whole_planes(grid, blocks):
        old = block.fields
        free = old["free_energy_density"] / n_b
        pressure, entropy = old["pressure"].copy(), old["entropy_per_baryon"].copy()
        for target, difference in (
            (pressure[1:-1], (free[2:] - free[:-2]) / (1 / n_b[:-2] - 1 / n_b[2:])),
            (entropy[:, 1:-1], (free[:, :-2] - free[:, 2:]) / (temperature[:, 2:] - temperature[:, :-2])),
        ):
            np.copyto(target, difference, where=np.isfinite(difference) & np.isfinite(target))
        new = dict(
            pressure=pressure,
            entropy_per_baryon=entropy,
            energy_density=old["energy_density"] + n_b * temperature * (entropy - old["entropy_per_baryon"]),
            mu_b=old["mu_b"] + (pressure - old["pressure"]) / n_b,
        )
        yield block._replace(fields={**old, **new})


def estimate_derivatives(grid: Grid, plane: Plane) -> Plane:
    """Estimate cs2, dp_dt and heat_capacity = T ds/dT from differences of p and s, with

    cs2 = [n_B dp/dn_B + (dp/dT)^2 / (n_B ds/dT)] / (e + p).
    """
    if min(grid.shape[:2]) < 2:
        raise JaxfltError("A sound speed from differences needs two densities and two temperatures.")
    n_b, temperature = grid.n_b[:, None], grid.temperature[None, :]
    pressure = plane["pressure"]
    dp_dt = power_law_slope(pressure, grid.temperature, axis=1)
    ds_dt = power_law_slope(plane["entropy_per_baryon"], grid.temperature, axis=1)
    thermal = np.divide(dp_dt**2, n_b * ds_dt, out=np.zeros_like(dp_dt), where=ds_dt > 0)
    bulk_modulus = n_b * power_law_slope(pressure, grid.n_b, axis=0) + thermal
    cs2 = bulk_modulus / (plane["energy_density"] + pressure)
    return dict(cs2=cs2, dp_dt=dp_dt, heat_capacity=temperature * ds_dt)
