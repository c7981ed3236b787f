"""The axis labels and layout that all figures share, and the saving of figures."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import JaxfltError
from ..storage.atomic import atomic_path, require_not_input

DENSITY = r"$n_B$ (fm$^{-3}$)"
TEMPERATURE = r"$T$ (MeV)"
PRESSURE = r"$p$ (MeV fm$^{-3}$)"


def panels(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure with a grid of axes. It bypasses pyplot, so it needs no display and changes no setting."""
    figure = Figure(figsize=(4.4 * columns, 3.5 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in figure.axes:
        panel.tick_params(which="both", direction="in", top=True, right=True)
    return figure, axes


def require_figure_path(path: Path | None, inputs: Iterable[Path]) -> None:
    """Check, before any work, that `path` is not an input and has a suffix that Matplotlib can write."""
    require_not_input(path, inputs)
    if path and path.suffix.lstrip(".").lower() not in FigureCanvasBase.get_supported_filetypes():
        raise JaxfltError(f"Cannot tell a picture format from {path}. End the name in .png, .pdf or .svg.")


def as_png(figure: Figure) -> bytes:
    """The figure for a page, sharp on a screen of twice the usual resolution."""
    figure.savefig(stream := io.BytesIO(), format="png", dpi=200, metadata={"Software": None})
    return stream.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)
