"""A mass-radius curve in plain numbers, which a table keeps in its notes and a report draws."""

import contextlib
import json
import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ..numerics.arrays import Flag, Scalar
from ..numerics.kernels import kernel
from ..tables.notes import INPUT_STARS
from .sequence import StarSequence

FIGURES = {"max_mass": "maximum mass", "radius_1p4": "R at 1.4 (km)", "lambda_1p4": "Lambda at 1.4"}


class CurveArrays(NamedTuple):
    """What a `StarCurve` needs of a sequence, as a kernel returns it."""

    max_mass: Scalar
    radius_1p4: Scalar
    lambda_1p4: Scalar
    turns_over: Flag
    mass: Float[Array, " stars"]
    radius: Float[Array, " stars"]
    stable: Bool[Array, " stars"]


@kernel("the stars", optimised=False)
def curve_arrays(sequence: StarSequence) -> CurveArrays:
    star = sequence.at_mass(1.4)
    figures = sequence.max_mass, star.radius, star.tidal_deformability, sequence.turns_over
    return CurveArrays(*figures, sequence.mass, sequence.radius, sequence.stable)


class StarCurve(NamedTuple):
    """Cold stars by central density, in solar masses and km. A figure that does not exist is None."""

    source: str  # whose stars they are, in words
    max_mass: float | None
    radius_1p4: float | None
    lambda_1p4: float | None
    turns_over: bool  # otherwise `max_mass` is a lower limit
    mass: list[float]
    radius: list[float]
    stable: list[bool]

    @classmethod
    def of(cls, source: str, arrays: CurveArrays) -> "StarCurve":
        *figures, turns_over, mass, radius, stable = jax.device_get(arrays)
        kept = np.isfinite(mass + radius) & (np.diff(mass, prepend=0) != 0)
        max_mass, radius_1p4, lambda_1p4 = (float(f"{x:.6g}") if math.isfinite(x) else None for x in figures)
        columns = mass[kept].round(4).tolist(), radius[kept].round(3).tolist(), stable[kept].tolist()
        return cls(source, max_mass, radius_1p4, lambda_1p4, bool(turns_over), *columns)

    def as_note(self) -> str:
        record = self._replace(stable=list(map(int, self.stable)))._asdict()  # type: ignore[arg-type]
        return INPUT_STARS + json.dumps(record, separators=(",", ":"))

    @classmethod
    def from_notes(cls, notes: Iterable[str]) -> "StarCurve | None":
        """The curve that `as_note` wrote, or None if there is none or it is damaged."""
        for note in (note.removeprefix(INPUT_STARS) for note in notes if note.startswith(INPUT_STARS)):
            with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
                record = json.loads(note)
                mass, radius, stable = np.array([record[name] for name in cls._fields[-3:]], float)
                figures = (float(math.nan if record[name] is None else record[name]) for name in FIGURES)
                arrays = CurveArrays._make((*figures, record["turns_over"], mass, radius, stable > 0))
                return cls.of(str(record["source"]), arrays)
        return None
