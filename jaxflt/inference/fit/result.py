"""The result of a fit, and its printed report."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from ...numerics.arrays import Flag, Scalar
from ...thermo import Model


class Errors(NamedTuple):
    """Relative errors in one quantity, on the fitted points and on the held-out ("unseen") ones, if any."""

    largest: Scalar
    rms: Scalar
    largest_unseen: Scalar  # NaN if no point was held out
    rms_unseen: Scalar


class Fit(eqx.Module):
    """The fitted `model`. Print it for a report. Under `vmap`, every array gains the mapped axis."""

    model: Model  # with the fitted values
    parameters: dict[str, Scalar]  # the fitted values, in the units of the model file
    leeway: dict[str, Scalar]  # the change that doubles the loss, with the other parameters refitted
    undetermined: dict[str, Flag]  # the leeway is as large as the parameter's usual size
    at_bound: dict[str, Flag]  # the parameter is held at a bound of its range
    before: dict[str, Errors]  # the starting model's largest and rms relative error in each quantity
    after: dict[str, Errors]  # the fitted model's errors; each is given on fitted and on unseen points
    loss: Scalar  # the weighted mean of the squared residuals
    converged: Flag  # a further Gauss-Newton step would lower the loss by under 1e-6 of its value
    steps: Int[Array, ""]  # the number of optimiser steps
    ranges: Float[Array, "3 2"]  # of n_B (fm^-3), T (MeV) and Y_e over the points used
    point_counts: Int[Array, " 2"]  # the numbers of fitted and of unseen points

    def __str__(self) -> str:
        if np.ndim(self.converged):
            return f"{np.size(self.converged)} fits, of which {np.sum(self.converged)} converged"
        (n_low, n_high), (t_low, t_high), (y_low, y_high) = np.asarray(self.ranges)
        fitted, unseen = np.asarray(self.point_counts)
        lines = [
            f"{'Converged' if self.converged else 'Did not converge'} in {int(self.steps)} steps, "
            f"on {fitted} points, with {unseen} more unseen",
            f"n_B {n_low:.3g} to {n_high:.3g} fm^-3, T {t_low:.3g} to {t_high:.3g} MeV, "
            f"Y_e {y_low:.3g} to {y_high:.3g}",
            "",
            f"{'parameter':<30}{'value':>12}{'leeway':>12}",
        ]
        for name, value in self.parameters.items():
            remarks = ["not determined by the data"] if self.undetermined[name] else []
            if self.at_bound[name]:
                remarks.append("at its bound")
            lines.append(
                f"{name:<30}{float(value):>12.6g}{float(self.leeway[name]):>12.2g}  {', '.join(remarks)}"
            )
        lines += ["", f"{'relative error':<30}{'largest':>12}{'rms':>12}{'unseen: largest':>18}{'rms':>12}"]
        for name in self.after:
            for when, errors in (("before", self.before[name]), ("after", self.after[name])):
                cells = map(_percent, errors, (12, 12, 18, 12))
                lines.append(f"{name + ', ' + when:<30}{''.join(cells)}")
        return "\n".join(line.rstrip() for line in lines)


def _percent(value: Scalar, width: int) -> str:
    return ("-" if np.isnan(value) else f"{100 * float(value):.3g}%").rjust(width)
