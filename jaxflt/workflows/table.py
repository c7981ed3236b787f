"""From a model file to a checked table on disk."""

import contextlib
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..config.model_file import Hadrons, ModelFile
from ..config.own_code import OwnSection
from ..errors import JaxfltWarning
from ..formats.tables import require_writable, write_blocks
from ..stars.summary import star_notes
from ..storage.atomic import require_not_input
from ..storage.cache import cached, kernels_kept
from ..tables.build import table_blocks
from ..tables.build.background import in_background
from ..tables.build.grids import default_grid
from ..tables.build.hybrid_blocks import Cache
from ..tables.check.report import Report
from ..tables.notes import holds_for_its_hybrids
from ..tables.table import Block
from ..thermo import Model
from . import Progress


def write_table(
    model_file: str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    format: str = "native",
    differences: bool = False,
    cache: bool = True,
    progress: Progress | None = None,
) -> Report:
    """Build a table in bounded memory, write it, and check it as written. An unfit table is written too.

    Args:
        model_file: A model file, or the name of a preset.
        path: The file to write; a folder for "compose".
        format: As for `save_table`.
        differences: As for `build_table`.
        cache: Keep the built-in hadrons' side, and the compiled kernels, on disk for the next table.
        progress: Called as `progress(task, done, total)`.
    """
    source = ModelFile.read(model_file)
    require_not_input(Path(path), source.inputs())
    with kernels_kept() if cache else contextlib.nullcontext():
        return write_model(source, source.hadrons(), Path(path), format, progress, differences, cache)[1]


def write_model(
    source: ModelFile,
    hadrons: Hadrons,
    path: Path,
    format: str,
    progress: Progress | None,
    differences: bool = False,
    cache: bool = True,
    stars: bool = True,
) -> tuple[Model, Report]:
    inherited = hadrons.table.notes if hadrons.table else ()
    notes = [*filter(holds_for_its_hybrids, inherited), *source.own_code()]
    with warnings_noted(notes):
        model = source.build(hadrons)
    grid = default_grid(model)
    require_writable(path, grid, format=format)

    # The cache could not tell when a user's hadrons, or anything that they import, had been edited.
    store = cached if cache and not isinstance(source.sections.hadrons, OwnSection) else None
    blocks = table_blocks(
        model, grid, notes=notes, cache=store, source=hadrons.table, differences=differences
    )
    if stars:
        blocks = _described(blocks, model, store, notes)
    if progress:
        blocks = _counted(blocks, path.name, math.prod(grid.shape), progress)
    return model, write_blocks(path, grid, blocks, format=format, model_text=source.text, notes=notes)


@contextlib.contextmanager
def warnings_noted(notes: list[str]) -> Iterator[None]:
    """Turn jaxflt's warnings into the table's notes, which its report prints. Others are shown as usual."""
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if category is JaxfltWarning:
                notes.append(str(message))
            else:
                show_others(message, category, *place, **more)

        warnings.simplefilter("always", JaxfltWarning)
        warnings.showwarning = show
        yield


def _described(
    blocks: Iterator[Block], model: Model, cache: Cache | None, notes: list[str]
) -> Iterator[Block]:
    """Add the model's cold stars to `notes`. They are computed beside the first block."""
    with in_background(star_notes, model, cache) as description:
        first = next(blocks)
    notes.extend(description.result())
    yield first
    del first
    yield from blocks


def _counted(blocks: Iterable[Block], name: str, total: int, progress: Progress) -> Iterator[Block]:
    progress(name, done := 0, total)
    for block in blocks:
        yield block
        progress(name, done := done + block.fields["status"].size, total)
