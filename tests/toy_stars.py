"""Matter in closed form, whose stars compile quickly."""

import jaxflt

SCALE, INDEX = 400.0, 2.5


def polytrope_energy(n_b, scale, index):
    return 939 * n_b + scale * n_b**index / (index - 1)


def polytrope(scale=SCALE, index=INDEX):
    return jaxflt.ColdFunction(polytrope_energy, scale=scale, index=index)


def hybrid(cs2=1.0, onset_density=0.4, energy_jump=300.0):
    """With the defaults it has twins. A Fermi liquid stands in for hadrons: its cold matter is its input."""
    quarks = jaxflt.FermiLiquid(jaxflt.MatchedSoundSpeed(cs2, onset_density, energy_jump))
    return jaxflt.Hybrid(jaxflt.FermiLiquid(polytrope()), quarks)
