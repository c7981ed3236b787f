"""The rules by which two phases share a volume."""

import abc
from typing import ClassVar

import equinox as eqx

from ..errors import require_choice
from .envelope import EnvelopeSearch
from .search import Pairs, PhaseRanges, Search
from .tie_line_search import TieLineSearch


class Construction(eqx.Module):
    """It prints as its name in a model file, and compares equal to that."""

    name: ClassVar[str]
    shares_y_e: ClassVar[bool]  # then a mixed region has one pressure, and serves every density in it

    @abc.abstractmethod
    def start(self, ranges: PhaseRanges, pairs: Pairs, hadrons_known: bool) -> Search:
        """The search for the stable states of a block."""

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
    """Neutral phases with one mu_L, so that cold beta equilibrium has the plateau of the cold input."""

    name: ClassVar[str] = "lepton-equilibrium"
    shares_y_e: ClassVar[bool] = False
    start = TieLineSearch.start


CONSTRUCTIONS = {construction.name: construction for construction in (FixedYe(), LeptonEquilibrium())}


def as_construction(choice: Construction | str) -> Construction:
    if isinstance(choice, Construction):
        return choice
    require_choice("construction", choice, CONSTRUCTIONS)
    return CONSTRUCTIONS[choice]
