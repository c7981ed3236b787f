"""Building a table in blocks, so that its size does not set the memory used."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ...numerics.devices import on_devices
from ...thermo import Model, Transition, checked, with_padded_rows
from ..differences import recompute_by_differences
from ..notes import DIFFERENCES
from ..table import MUON_FIELD, Block, Grid, Table
from .background import one_ahead
from .composition_notes import composition_notes
from .grids import default_grid, require_in_domain, why_the_grid_ends
from .hybrid_blocks import (
    BlockAxes,
    Cache,
    Fields,
    hadronic_fields,
    hybrid_fields,
    pairs_in_a_block,
    prepared,
)
from .notes import summarised, without_fields
from .passthrough import pass_through
from .single_phase import pairs_in_a_block_of, single_phase_fields

MUON_NOTE = "The Y_e axis is the baryons' charge, Y_e + Y_mu, with muons in equilibrium at mu_mu = mu_e."


def build_table(model: Model, grid: Grid | None = None, *, differences: bool = False) -> Table:
    """The model at every node of a grid, in memory, using every visible device.

    Args:
        model: Matter, from `load_model` or built in Python.
        grid: By default that of the model's file, or else one that suits the model. One outside the model's
            domain is refused before the work.
        differences: Recompute p and s from differences of the free energy on the grid, as in
            arXiv:2506.17569.
    """
    model = checked(model)
    grid = default_grid(model) if grid is None else grid
    notes: list[str] = []
    blocks = table_blocks(model, grid, notes=notes, differences=differences)
    return Table.from_blocks(grid, blocks, notes=notes)


def table_blocks(
    model: Model,
    grid: Grid,
    *,
    notes: list[str],
    cache: Cache | None = None,
    source: Table | None = None,
    differences: bool = False,
) -> Iterator[Block]:
    """The table by Y_e and then by T. `notes` gains the caveats once the last block is out.

    The next blocks are computed while the caller writes these. `cache` keeps the hadronic side,
    which does not depend on the quarks. Purely hadronic nodes that `source` has keep its values.
    """
    if transition := model.transition():
        if transition.quarks.constituents.has_leptons is False:
            transition.construction.require_leptons()
        transition = prepared(transition, continued_above=not transition.construction.shares_y_e)
    for cold in (transition.quarks if transition else model).cold_inputs():
        cold.require_quark_matter()
    require_in_domain(model, grid)
    notes[:0] = model.read_from.notes
    notes.extend(why_the_grid_ends(model, grid))
    notes.extend(composition_notes(transition.quarks if transition else model))
    matter = transition.construction.separated(transition) if transition else model.prepared()
    blocks = _blocks(*_method_for(on_devices(with_padded_rows(matter)), grid, cache), grid)
    blocks = summarised(_with_muons_if_any(blocks, model, notes), model, transition, grid, notes)
    if source is not None:
        blocks = pass_through(blocks, grid, source)
    if differences:
        blocks = recompute_by_differences(blocks, grid)
        notes.append(DIFFERENCES)
    return blocks


def _blocks(fields_at: Callable[[BlockAxes], Fields], size: int, grid: Grid) -> Iterator[Block]:
    """Compute runs of `size` (T, Y_e) pairs, and divide each run into its Y_e planes."""
    _, temperatures, planes = grid.shape
    pairs = np.arange(temperatures * planes)
    runs = np.split(pairs, pairs[::size][1:])
    nodes = (
        BlockAxes(grid.n_b, grid.temperature[x % temperatures], grid.y_e[x // temperatures]) for x in runs
    )
    for run, fields in zip(runs, one_ahead(fields_at, nodes), strict=True):
        for plane in np.unique(run // temperatures):
            first, last = np.flatnonzero(run // temperatures == plane)[[0, -1]]
            yield Block(
                slice(int(run[first] % temperatures), int(run[last] % temperatures) + 1),
                int(plane),
                {name: values[first : last + 1].T for name, values in fields.items()},
            )


def _with_muons_if_any(blocks: Iterator[Block], model: Model, notes: list[str]) -> Iterator[Block]:
    """Every kernel computes Y_mu, so that they all have one form. Only a table with muons keeps it."""
    has_muons = model.constituents.has_muons and model.constituents.has_leptons is not False
    yield from (block if has_muons else without_fields(block, MUON_FIELD) for block in blocks)
    if has_muons:
        notes.append(MUON_NOTE)


def _method_for(
    matter: Model | Transition, grid: Grid, cache: Cache | None
) -> tuple[Callable[[BlockAxes], Fields], int]:
    """The function that computes a block, and the number of (T, Y_e) pairs that fill the devices."""
    if isinstance(matter, Transition):
        return functools.partial(hybrid_fields, matter, cache=cache), pairs_in_a_block(len(grid.n_b))
    if matter.evaluation_hints.is_worth_caching:  # hadrons share kernels and the cache with their hybrids
        return functools.partial(hadronic_fields, matter, cache=cache), pairs_in_a_block(len(grid.n_b))
    return functools.partial(single_phase_fields, matter), pairs_in_a_block_of(matter)
