"""What the built-in extensions of a cold quark EoS share."""

from ..errors import JaxfltError
from ..thermo import ColdEoS, Model, QuarkModel, parts, with_parts


class Extension(QuarkModel):
    """f = U(n_B) + the quasiparticles' free energy, with the U that makes beta equilibrium return `cold`."""

    cold: ColdEoS  # the matter at T = 0 in beta equilibrium

    def __check_init__(self) -> None:
        if not isinstance(self.cold, ColdEoS):
            raise JaxfltError("The cold input must be a ColdEoS. Wrap a function e(n_B) in ColdFunction.")

    def cold_matter(self) -> ColdEoS:
        return self.cold


def extended_input(model: Model) -> ColdEoS:
    """The cold input of a model whose quarks are one of the built-in extensions."""
    extensions = parts([model], Extension)
    if len(extensions) != 1:
        raise JaxfltError('A cold fit needs [cold] kind = "file", with the built-in [quarks].')
    return extensions[0].cold


def with_extension(model: Model, quarks: Model) -> Model:
    (changed,) = with_parts([model], Extension, lambda _: quarks)
    return changed.with_fields(read_from=model.read_from)
