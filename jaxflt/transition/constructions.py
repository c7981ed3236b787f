"""The rules by which two phases share a volume."""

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
from .common_tangent.search import EnvelopeSearch
from .driver.loop import Pairs, PhaseRanges, Search
from .flash.search import TieLineSearch


class Construction(eqx.Module):
    """It prints as its name in a model file, and compares equal to that."""

    name: ClassVar[str]
    shares_y_e: ClassVar[bool]  # then a mixed region has one pressure, and serves every density in it
    has_cold_plateau: ClassVar[bool] = True  # cold stars jump from hadrons to quarks at one pressure

    @abc.abstractmethod
    def start(self, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Search:
        """The search for the stable states of a block."""

    def apart(self, transition: Transition) -> Transition:
        """The phases that the search compares, and what is left to fill them both."""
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
    """Neutral phases with one Y_e: the envelope of f in n_B, as in arXiv:2506.17569."""

    name: ClassVar[str] = "fixed-ye"
    shares_y_e: ClassVar[bool] = True
    start = EnvelopeSearch.start


class LeptonEquilibrium(Construction):
    """Neutral phases with one mu_L: a Maxwell construction, whose cold beta equilibrium has a plateau."""

    name: ClassVar[str] = "lepton-equilibrium"
    shares_y_e: ClassVar[bool] = False
    start = TieLineSearch.start


class Gibbs(Construction, Parametrised):
    """Charged phases in a uniform gas of leptons (Constantinou et al., PRD 107, 074013).

    With eta = `local_neutrality`, f is the envelope in n_B and charge of each phase with eta times the
    leptons that would make it neutral, plus 1 - eta times the leptons of the mean charge. The leptons are
    those that were added to the quarks.
    """

    local_neutrality: Parameter = parameter(
        0.0, low=0.0, high=1.0, scale=1.0, meaning="the share of the leptons that stays with each phase"
    )

    name: ClassVar[str] = "gibbs"
    file_section: ClassVar[str | None] = "transition"
    shares_y_e: ClassVar[bool] = False
    has_cold_plateau: ClassVar[bool] = False
    start = TieLineSearch.start

    __eq__, __hash__ = Construction.__eq__, Construction.__hash__  # type: ignore[assignment]

    def apart(self, transition: Transition) -> Transition:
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
