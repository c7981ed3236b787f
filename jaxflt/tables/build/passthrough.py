"""Keep a hadronic table's own values wherever a hybrid table stays hadronic."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from ...matter.hadrons.tabulated import RADIATION_DOMINATED
from ...numerics.multilinear import resampled
from ..differences import estimate_derivatives
from ..table import (
    COMPOSITION_FIELDS,
    EXTRA_FIELDS,
    MUON_FIELD,
    STORED_FIELDS,
    Block,
    Grid,
    Plane,
    Table,
    has_leptons,
)

# Published axes have eight digits, so a grid that is given by its ends meets them only this well.
SAME_NODE = 1e-7


def pass_through(blocks: Iterable[Block], grid: Grid, source: Table) -> Iterator[Block]:
    """Copy `source`'s values to the nodes that coincide with its own and hold no quarks.

    A source without leptons or muons gives its composition alone, if the blocks have had those added.
    Two things that a free energy takes poorly from rounded data also come straight from the source:
    cs2 beside a kink, and the chemical potentials between nodes where radiation dominates.
    """
    with_leptons = has_leptons(source)
    rows, shared_n_b = _match(grid.n_b, source.grid.n_b)
    columns, shared_temperature = _match(grid.temperature, source.grid.temperature)
    planes, shared_y_e = _match(grid.y_e, source.grid.y_e)

    @functools.lru_cache(maxsize=1)
    def own_cs2(index: int) -> np.ndarray:
        plane = source.plane(index)
        return (plane if "cs2" in plane else estimate_derivatives(source.grid, plane))["cs2"]

    for block in blocks:
        fields, index = dict(block.fields), planes[block.y_e_index]
        complete = with_leptons and (MUON_FIELD in source.fields or MUON_FIELD not in fields)
        hadronic = fields["quark_fraction"] == 0
        shared = np.outer(shared_n_b, shared_temperature[block.temperatures]) & shared_y_e[block.y_e_index]
        if (copied := hadronic & shared).any():
            nodes = np.ix_(rows, columns[block.temperatures])
            kept = {*(STORED_FIELDS if complete else COMPOSITION_FIELDS), *EXTRA_FIELDS}
            for name in fields.keys() & source.fields.keys() & kept:
                _take(fields, name, source.fields[name][:, :, index][nodes], copied)
            if with_leptons and (kinked := copied & (fields["dp_dn"] < 0)).any():
                _take(fields, "cs2", own_cs2(index)[nodes], kinked)
        temperature = grid.temperature[block.temperatures]
        hot = temperature[None, :] * fields["entropy_per_baryon"] > RADIATION_DOMINATED
        if with_leptons and (between := hadronic & hot & ~shared).any():
            # The chemical potential of an ideal gas is nearly linear in ln n_B and T.
            axes = np.log(source.n_b), source.temperature, source.y_e
            points = np.log(grid.n_b)[:, None], temperature[None, :], grid.y_e[block.y_e_index]
            for name in "mu_b", "mu_q":
                _take(fields, name, resampled(source.fields[name], axes, points), between)
        yield block._replace(fields=fields)


def _take(fields: Plane, name: str, values: np.ndarray, nodes: np.ndarray) -> None:
    fields[name] = np.where(nodes & np.isfinite(values), values, fields[name])


def _match(
    nodes: Float[np.ndarray, " new"], original: Float[np.ndarray, " old"]
) -> tuple[Int[np.ndarray, " new"], Bool[np.ndarray, " new"]]:
    """The nearest of `original` to each of `nodes`, and whether the two coincide."""
    nearest = np.searchsorted((original[1:] + original[:-1]) / 2, nodes)
    return nearest, np.isclose(nodes, original[nearest], rtol=SAME_NODE, atol=0)
