"""From a model file to a checked table on disk: the work that `table` and `survey` share."""

import contextlib
import math
import warnings
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn

from ..config.model_file import Hadrons, ModelFile
from ..errors import JaxfltWarning
from ..formats.cache import cached_hadrons
from ..formats.tables import require_writable, write_blocks
from ..stars.onset import describe_hybrid
from ..tables.build import table_blocks
from ..tables.report import Report
from ..tables.table import Block, Grid
from ..thermo.model import Model
from ..transition.hybrid import Hybrid


def write_table(
    source: ModelFile,
    hadrons: Hadrons,
    output: Path,
    *,
    format: str,
    differences: bool = False,
    cache: bool = True,
    stars: bool = True,
) -> tuple[Model, Report]:
    notes = [] if hadrons.table is None else list(hadrons.table.notes)
    with warnings_noted(notes):
        model = source.build(hadrons)
    grid = source.grid(model, hadrons)
    require_writable(output, grid, format=format)

    store = cached_hadrons if cache else None
    blocks = table_blocks(
        model, grid, notes=notes, cache=store, source=hadrons.table, differences=differences
    )
    if stars and isinstance(model, Hybrid):
        notes.append(describe_hybrid(model, store))
    with contextlib.closing(_with_progress(blocks, grid, output.name)) as shown:
        return model, write_blocks(output, grid, shown, format=format, model_text=source.text, notes=notes)


@contextlib.contextmanager
def warnings_noted(notes: list[str]) -> Iterator[None]:
    """What reading the input repaired belongs in the table, whose report then prints it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxfltWarning)
        yield
    notes.extend(str(warning.message) for warning in caught if warning.category is JaxfltWarning)


def _with_progress(blocks: Iterable[Block], grid: Grid, name: str) -> Generator[Block, None, None]:
    console = Console(stderr=True)
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console) as progress:
        task = progress.add_task(escape(name), total=math.prod(grid.shape))
        for block in blocks:
            yield block
            progress.advance(task, block.fields["status"].size)
