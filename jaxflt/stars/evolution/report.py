"""The result of an evolution, with its summary for JSON and its printed report."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...numerics.sampled_curves import Column

_CAUSES = {
    "not_finite": "a value was not finite, which ended the run",
    "too_dense": "the density was above the table",
    "too_hot": "the energy was above the table's hottest slice",
    "ambiguous_temperature": "the energy does not rise with T, so that T is not unique",
    "bad_sound_speed": "cs2 was outside 0 to 1",
    "not_converged": "the velocity did not converge",
}
_STOPS = {
    "too_dense": _CAUSES["too_dense"],
    "y_e_off_table": "Y_e was outside the table",
    "too_cold": "the energy was below the table's coldest slice",
    "too_hot": _CAUSES["too_hot"],
    "face_too_cold": "the energy at a zone's face was below the table's coldest slice",
    "no_sound_speed": "cs2 was not positive",
    "not_finite": "a value was not finite",
}


class Snapshot(NamedTuple):
    """The state of every zone at one time."""

    radius: Column  # km
    n_b: Column  # fm^-3
    temperature: Column  # MeV
    y_e: Column
    velocity: Column  # in c
    pressure: Column  # MeV/fm^3


class Failure(NamedTuple):
    """The number of failed recoveries of one kind, and the state of the zone just before the first."""

    kind: str
    recoveries: int
    time: float  # ms
    radius: float  # km
    n_b: float
    temperature: float
    y_e: float

    def __str__(self) -> str:
        return f"{self.recoveries:,} x {_CAUSES[self.kind]}; first at {_where(self)}"


class Gr1dStop(NamedTuple):
    """The first event of a run that would have stopped GR1D."""

    kind: str
    time: float  # ms
    radius: float  # km
    n_b: float
    temperature: float
    y_e: float

    def __str__(self) -> str:
        starts_cold = self.time == 0 and self.kind.endswith("too_cold")
        advice = " It needs a warm star, such as `jaxflt slice --format gr1d` writes." if starts_cold else ""
        return f"GR1D would have stopped at {_where(self)}: {_STOPS[self.kind]}.{advice}"


def _where(event: Failure | Gr1dStop) -> str:
    return (
        f"{event.time:.3g} ms, r = {event.radius:.3g} km (n_B {event.n_b:.4g} fm^-3, "
        f"T {event.temperature:.3g} MeV, Y_e {event.y_e:.3g})"
    )


@dataclass(frozen=True, eq=False, repr=False)
class Evolution:
    """The outcome of `evolve`. Each drift is the largest relative change from the start."""

    mass: float  # gravitational, on the mesh, in solar masses
    radius: float  # km
    times: Column  # ms
    central_densities: Column  # fm^-3, in the innermost zone
    baryon_drift: float  # of the baryon number
    mass_drift: float  # of the gravitational mass, mostly from the floor on T
    frequency: float  # of the lowest strong radial mode, in kHz; NaN under two periods
    recoveries: int  # conservative-to-primitive solves outside the atmosphere
    floored_recoveries: int  # recoveries whose energy lay below the coldest slice
    failures: tuple[Failure, ...]  # for each kind, the count and the first one
    before: Snapshot  # radius (km), n_b, temperature, y_e, velocity (c) and pressure at the start
    after: Snapshot  # the state of the zones at the end
    tolerance: float  # the largest `mean_density_amplitude` that passes
    notes: tuple[str, ...]  # caveats, a sentence each
    mean_densities: Column  # fm^-3, averaged over the baryons
    gr1d_stop: Gr1dStop | None  # the first event that would end a run of GR1D

    @property
    def mean_density_amplitude(self) -> float:
        """The amplitude of the mean density's relative change d(t), as sqrt(8/3) times its rms.

        That is the largest d of an oscillation from rest, d ~ 1 - cos(omega t). It converges as the mesh is
        refined. The central density does not, since the noise from a jump is focused there.
        """
        return math.sqrt(8 / 3 * np.mean((self.mean_densities / self.mean_densities[0] - 1) ** 2))

    @property
    def central_density_drift(self) -> float:
        """The largest relative change of n_B in the innermost zone."""
        return float(np.abs(self.central_densities / self.central_densities[0] - 1).max())

    @property
    def recovery_failures(self) -> int:
        """The number of failed recoveries, of every kind."""
        return sum(failure.recoveries for failure in self.failures)

    @property
    def passed(self) -> bool:
        """Whether no recovery failed, and `mean_density_amplitude` is within `tolerance`."""
        return not self.failures and self.mean_density_amplitude <= self.tolerance

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as plain values for JSON. A non-finite number becomes None."""
        names = (
            *("passed", "mean_density_amplitude", "tolerance", "central_density_drift", "baryon_drift"),
            *("mass_drift", "frequency", "recoveries", "floored_recoveries", "recovery_failures"),
            *("mass", "radius"),
        )
        run = dict(central_density=float(self.central_densities[0]), time=round(float(self.times[-1]), 9))
        return _finite({name: getattr(self, name) for name in names} | run) | dict(
            zones=len(self.before.radius),
            failures=[_finite(failure._asdict()) for failure in self.failures],
            gr1d_stop=self.gr1d_stop and _finite(self.gr1d_stop._asdict()),
            notes=list(self.notes),
        )

    def __repr__(self) -> str:
        floored = self.floored_recoveries / max(self.recoveries, 1)
        oscillation = (
            "not measured in so short a run" if math.isnan(self.frequency) else f"{self.frequency:.3f} kHz"
        )
        lines = [
            f"Star of {self.mass:.3f} solar masses and {self.radius:.2f} km, "
            f"evolved for {self.times[-1]:.4g} ms on {len(self.before.radius)} zones",
            f"  mean density        {self.mean_densities[0]:.4f} fm^-3, "
            f"amplitude {self.mean_density_amplitude:.2%}",
            f"  central density     {self.central_densities[0]:.4f} fm^-3, "
            f"drift {self.central_density_drift:.2%}",
            f"  baryon number       drift {self.baryon_drift:.1e}",
            f"  gravitational mass  drift {self.mass_drift:.1e}",
            f"  oscillation         {oscillation}",
            f"  recoveries          {self.recoveries:,} from conservative to primitive variables, "
            f"with {floored:.1%} floored at the coldest slice",
            f"  recovery failures   {self.recovery_failures:,}",
            *(f"    {failure}" for failure in self.failures),
            *(f"Note: {note}" for note in self.notes),
            *([str(self.gr1d_stop)] if self.gr1d_stop else []),
        ]
        if self.passed:
            return "\n".join([*lines, "Passed: the table holds the star still."])
        cause = (
            "a recovery failed"
            if self.failures
            else f"the mean density moves by over {100 * self.tolerance:g}%"
        )
        return "\n".join([*lines, f"Failed: {cause}. `jaxflt check` locates a table's faults."])


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    return {name: None if isinstance(x, float) and not math.isfinite(x) else x for name, x in values.items()}
