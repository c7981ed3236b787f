"""Matter that is a uniform liquid plus nuclei, for the callers that treat those two parts separately."""

from typing import ClassVar, Protocol, runtime_checkable

from ..numerics.arrays import Scalar
from .free_energy import Expansion
from .model import Model
from .parts import with_parts


@runtime_checkable
class WithNuclei(Protocol):
    """A model whose nuclei are a correction to uniform matter, as in `NuclearMixture`.

    The nuclei cost most of the time to compile and to run. So a hybrid evaluates the uniform matter
    everywhere, and adds the nuclei only where they exist.
    """

    dissolution_density: ClassVar[float]  # fm^-3; above it, the model equals `force`

    @property
    def force(self) -> Model:
        """The uniform matter."""

    def expansion_from_uniform(self, uniform: Expansion, *point: Scalar) -> Expansion:
        """The model's expansion at (n_B, T, Y_e), given the expansion of `force` there."""


def without_nuclei(model: Model) -> Model:
    """`model` with uniform matter in place of any nuclei. It is equal near and above saturation density."""
    return model.force if isinstance(model, WithNuclei) else with_parts(model, Model, without_nuclei)
