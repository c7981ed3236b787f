"""The conditions under which hadrons (H) and quarks (Q) coexist.

If quarks fill the share chi of the volume, every density of the mixture follows the lever rule:

    n_B = (1 - chi) n_H + chi n_Q,        f = (1 - chi) f_H + chi f_Q.

The stable state has the least f. A construction says which densities may differ between the phases, and
minimising f then makes the pressures and the conjugate chemical potentials equal.
"""

import abc
import functools
import operator
from typing import ClassVar

import equinox as eqx
import jax

from ..errors import JaxfltError, require_choice
from ..matter.leptons import Portion
from ..numerics.arrays import Parameter
from ..thermo import Model, Parametrised, Transition, parameter, summands
from .common_tangent.search import CommonTangentSearch
from .driver.loop import Pairs, PhaseRanges, Search
from .flash.search import FlashSearch


class Construction(eqx.Module):
    """A rule for coexistence. It prints as its name in a model file, and compares equal to that name."""

    name: ClassVar[str]
    shares_y_e: ClassVar[bool]  # then a mixed region has one pressure, and one solve covers all its densities
    has_cold_plateau: ClassVar[bool] = True  # cold stars jump from hadrons to quarks at one pressure

    @abc.abstractmethod
    def start(self, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Search:
        """The initial state of the solver, for a block of points."""

    def separated(self, transition: Transition) -> Transition:
        """The two phases that the solver compares, and any leptons that are left to fill them both."""
        return transition

    def require_leptons(self) -> None:
        """Refuse a table of baryons alone, unless adding leptons to it gives the stable state."""
        raise JaxfltError(
            f"With {self.label}, each phase's own leptons help decide which is stable, so a table of "
            'baryons alone would be wrong once a code adds leptons. Use construction = "gibbs" with '
            'local_neutrality = 0, or set [leptons] kind = "exact".'
        )

    @property
    def label(self) -> str:
        return f'construction = "{self.name}"'

    def __str__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return other == self.name if isinstance(other, str) else bool(eqx.tree_equal(self, other))

    def __hash__(self) -> int:
        return hash(self.name)


class FixedYe(Construction):
    """A Maxwell construction between neutral phases with one Y_e, as in arXiv:2506.17569.

    The mixture lies on the common tangent of the two f(n_B):

        p_H = p_Q,        (f_H + p_H) / n_H = (f_Q + p_Q) / n_Q.
    """

    name: ClassVar[str] = "fixed-ye"
    shares_y_e: ClassVar[bool] = True
    start = CommonTangentSearch.start


class LeptonEquilibrium(Construction):
    """A Maxwell construction between neutral phases that exchange leptons, and so may differ in Y_e:

        p_H = p_Q,        mu_B,H = mu_B,Q,        mu_L,H = mu_L,Q.

    In cold beta equilibrium, its pressure is constant across the jump in density.
    """

    name: ClassVar[str] = "lepton-equilibrium"
    shares_y_e: ClassVar[bool] = False
    start = FlashSearch.start


class Gibbs(Construction, Parametrised):
    """Charged phases in a uniform gas of leptons (Constantinou et al., PRD 107, 074013).

    With eta = `local_neutrality`, and the envelope taken in n_B and the charge density n_C,

        f = envelope[f_phase + eta f_leptons(n_C)] + (1 - eta) f_leptons(n_B Y_e).

    eta = 0 is the Gibbs construction, and eta = 1 is lepton equilibrium. The leptons are those that were
    added to the quarks.
    """

    local_neutrality: Parameter = parameter(
        0.0, low=0.0, high=1.0, scale=1.0, meaning="the share of the leptons that stays with each phase"
    )

    name: ClassVar[str] = "gibbs"
    file_section: ClassVar[str | None] = "transition"
    shares_y_e: ClassVar[bool] = False
    has_cold_plateau: ClassVar[bool] = False
    start = FlashSearch.start

    __eq__, __hash__ = Construction.__eq__, Construction.__hash__  # type: ignore[assignment]

    def separated(self, transition: Transition) -> Transition:
        gases = [term for term in summands(transition.quarks) if not term.constituents.has_baryons]
        if not gases:
            return transition
        leptons, share = functools.reduce(operator.add, gases), self.local_neutrality

        def local(phase: Model) -> Model:
            terms = summands(phase)
            matter, own = terms[: -len(gases)], terms[-len(gases) :]
            shapes = {jax.tree.structure(list(own)), jax.tree.structure(gases)}
            if len(shapes) > 1:  # its leptons are part of a table
                return phase + Portion(leptons, share - 1)
            return functools.reduce(operator.add, (*matter, Portion(leptons, share)))

        return Transition(
            local(transition.hadrons), local(transition.quarks), self, Portion(leptons, 1 - share)
        )

    def require_leptons(self) -> None:
        if self.local_neutrality > 0:
            super().require_leptons()

    @property
    def label(self) -> str:
        return f"local_neutrality = {self.local_neutrality:g}"


CONSTRUCTIONS = {kind.name: kind for kind in (FixedYe, LeptonEquilibrium, Gibbs)}


def as_construction(choice: Construction | str) -> Construction:
    if isinstance(choice, Construction):
        return choice
    require_choice("construction", choice, CONSTRUCTIONS)
    return CONSTRUCTIONS[choice]()
