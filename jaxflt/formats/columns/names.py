"""Identifies the quantity, the unit and any logarithm in a column's header."""

import functools
import re

from .units import COLD_QUANTITIES, FACTORS, find_unit, split_logarithm

# The header names of each quantity, as `plain_name` normalises them. A name after the bar is ambiguous,
# and counts only if no column has one of those before the bar.
_NAMES = {
    "n_b": "n nb nbar nbaryon numberdensity baryondensity baryonnumberdensity | rhob rho0 restmassdensity",
    "energy_density": "e eps epsilon varepsilon energydensity edens eden totalenergydensity | energy",
    "pressure": "p pres press pressure",
    "mu_b": "mub mubaryon baryonchemicalpotential | mu mun chemicalpotential",
    "density": "rho density massdensity",  # n_B or e, depending on the other columns
    "mu_quark": "muquark quarkchemicalpotential",
    "mu_q": "muq",  # the charge or the quark chemical potential, depending on the other columns
    "temperature": "t temp temperature",
    "y_e": "ye yq electronfraction",
    "entropy_per_baryon": "entropyperbaryon s entropy",
    "entropy_density": "entropydensity",
    "thermal_pressure": "thermalpressure pth pthermal",
    "thermal_energy_density": "thermalenergydensity eth epsth ethermal",
    "free_energy_density": "freeenergydensity f",
    "weight": "weight weights | w wt",
    "log_weight": "logweight logweights lnweight | logw lnw logwt",
    "mass": "m mass massmsun mmsun gravitationalmass",
    "radius": "r radius radiuskm rkm equatorialradius | req",
    "mass_1": "mass1source m1source | m1sourceframe mass1sourceframe",
    "mass_2": "mass2source m2source | m2sourceframe mass2sourceframe",
    # In gravitational-wave catalogues a bare mass is the redshifted one.
    "detector_mass_1": "m1detectorframe mass1detector | mass1 m1",
    "detector_mass_2": "m2detectorframe mass2detector | mass2 m2",
    "chirp_mass": "chirpmasssource mcsource mchirpsource | chirpmasssourceframe mcsourceframe",
    "detector_chirp_mass": "chirpmassdetector chirpmassdetectorframe | chirpmass mchirp mc",
    "mass_ratio": "massratio | q",
    "lambda_1": "lambda1",
    "lambda_2": "lambda2",
    "redshift": "redshift",
    "luminosity_distance": "luminositydistance",
}
_QUANTITY_OF = {name: quantity for quantity, names in _NAMES.items() for name in names.split() if name != "|"}
_AMBIGUOUS = {name for names in _NAMES.values() for name in names.partition("|")[2].split()}
_MASSES = ("mass_1", "mass_2", "chirp_mass")
_UNITS_LIKE = {f"{frame}{mass}": "mass" for frame in ("", "detector_") for mass in _MASSES}
# A header may give the logarithm of these.
_LOGARITHMIC = (*COLD_QUANTITIES, "density", "temperature", "thermal_pressure", "thermal_energy_density")


def parse_label(label: str) -> tuple[str | None, str]:
    """The quantity that a header cell names, and its unit as written: "P [Pa]", "p_MeV_fm3", "n/n0"."""
    name, unit, _ = _parts(label)
    return _QUANTITY_OF.get(name), unit


def header_logarithm(label: str) -> str:
    """Return "log10" or "ln" for a header cell such as "log10(p) [Pa]" or "p [ln Pa]", and otherwise ""."""
    return _parts(label)[2]


def is_ambiguous(label: str) -> bool:
    return _parts(label)[0] in _AMBIGUOUS


def names_quantity(label: str, quantity: str) -> bool:
    """Whether a header cell names the quantity. One that `_NAMES` lacks must match the quantity's key."""
    named = parse_label(label)[0]
    return named == quantity if named else plain_name(label) == plain_name(quantity)


def split_label(label: str) -> tuple[str, str]:
    """Split a header cell such as "p [MeV/fm^3]" into its name and its unit."""
    match = re.fullmatch(r"(.+?)\s*[\[(](.*)[\])]|(.+?)\s+(?:in|/)\s+(.*)", label.strip())
    return (match[1] or match[3], (match[2] or match[4] or "").strip()) if match else (label.strip(), "")


def plain_name(label: str) -> str:
    """A header cell's name in lower-case letters and digits: "$\\mu_B$ (MeV)" becomes "mub"."""
    label = re.sub(r"^\W*[Mm]_\{?u\b\}?", "mass_u", label)  # the up quark's mass m_u must not be read as mu
    name = re.sub(r"\\(?:rm|mathrm|text)", "", split_label(label)[0]).lower()
    for letter, spelled in {"\u03bc": "mu", "\u03c1": "rho", "\u03b5": "epsilon", "\u03bb": "lambda"}.items():
        name = name.replace(letter, spelled)
    return re.sub(r"[\W_]", "", name)


@functools.lru_cache(maxsize=1024)
def _parts(label: str) -> tuple[str, str, str]:
    """Split a header cell into its plain name, its unit and its logarithm."""
    logarithm, argument = split_logarithm(label[:200])
    name, unit = _name_and_unit(argument)
    if logarithm and _QUANTITY_OF.get(name) not in _LOGARITHMIC:
        return *_name_and_unit(label), ""
    of_unit, unit = split_logarithm(unit)
    return name, unit, logarithm or of_unit


def _name_and_unit(label: str) -> tuple[str, str]:
    name, unit = split_label(label[:200])
    if unit or plain_name(name) in _QUANTITY_OF:
        return plain_name(name), unit
    for mark in reversed(list(re.finditer(r"[_/ ]", name))):
        stem, ending = plain_name(name[: mark.start()]), name[mark.end() :]
        if quantity := _QUANTITY_OF.get(stem):
            kinds = FACTORS.keys() & {*COLD_QUANTITIES, _UNITS_LIKE.get(quantity, quantity)}
            if any(find_unit(kind, ending) for kind in kinds):
                return stem, ending
    return plain_name(name), ""
