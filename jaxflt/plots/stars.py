"""Mass against radius, and tidal deformability against mass."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ..stars.curve import StarCurve
from ..stars.sequence import StarSequence
from .style import panels

MASS, RADIUS = r"$M$ ($M_\odot$)", r"$R$ (km)"


def plot_stars(sequences: StarSequence | Mapping[str, StarSequence]) -> Figure:
    """M against R, and Lambda against M. Unstable stars are dotted, and a dot marks the heaviest.

    Args:
        sequences: One sequence from `star_sequence`, or several by label.
    """
    sequences = sequences if isinstance(sequences, Mapping) else {"stable": sequences}
    figure, (left, right) = panels(1, 2)
    for index, (label, sequence) in enumerate(sequences.items()):
        colour = f"C{index}"
        left.plot(sequence.radius, sequence.mass, ":", color=colour, linewidth=1)
        right.semilogy(sequence.mass, sequence.tidal_deformability, ":", color=colour, linewidth=1)
        fraction = np.sin(np.linspace(1e-3, np.pi / 2 - 1e-4, 150)) ** 2  # denser where the curve turns
        for branch, (min_mass, max_mass) in enumerate(np.asarray(sequence.branches)):
            stars = sequence.at_mass(min_mass + (max_mass - min_mass) * fraction, branch=branch)
            left.plot(
                stars.radius, stars.mass, color=colour, label=None if branch else escape_mathtext(label)
            )
            right.plot(stars.mass, stars.tidal_deformability, color=colour)
        heaviest = sequence.heaviest()
        left.plot(heaviest.radius, heaviest.mass, "o", color=colour, markersize=4)
    top = 1.08 * max(float(sequence.max_mass) for sequence in sequences.values())
    radii = np.concatenate(
        [np.asarray(s.radius)[np.asarray(s.mass) > 0.35 * top] for s in sequences.values()]
    )
    left.set(xlabel=RADIUS, ylabel=MASS, xlim=(0.8 * radii.min(), 1.15 * radii.max()), ylim=(0, top))
    right.set(xlabel=MASS, ylabel=r"$\Lambda$", xlim=(0.3 * top, top), ylim=(1, 3e4))
    left.legend(frameon=False)
    return figure


def plot_curves(curves: Mapping[str, StarCurve]) -> Figure:
    """M against R, by label. The first curve is solid and the others dashed; unstable stars are dotted."""
    figure, axes = panels()
    radii = []
    for index, (label, curve) in enumerate(curves.items()):
        mass, radius, colour = np.array(curve.mass), np.array(curve.radius), f"C{index}"
        axes.plot(radius, mass, ":", color=colour, linewidth=1)
        # The label may come from a file, and the page gives it in full.
        name = "".join(letter if " " <= letter <= "~" else "?" for letter in label[:50])
        stable = np.where(curve.stable, mass, np.nan)
        axes.plot(radius, stable, "--" if index else "-", color=colour, label=escape_mathtext(name))
        radii += radius[mass > 0.35 * mass.max(initial=0)].tolist()
    axes.set(xlabel=RADIUS, ylabel=MASS, ylim=(0, None))
    if radii:
        axes.set_xlim(0.8 * min(radii), 1.15 * max(radii))
    axes.legend(frameon=False, fontsize="small", loc="lower left")
    return figure


def escape_mathtext(label: str) -> str:
    """Escape a user's label, so that Matplotlib does not read it as mathematics."""
    return label.replace("$", r"\$")
