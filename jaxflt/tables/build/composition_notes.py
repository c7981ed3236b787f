"""Whether a model's cold quarks are made of what its cold input says."""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Scalar
from ...thermo import Domain, Expansion, Model, summands
from ...thermo.calls import in_blocks
from ...thermo.cold_composition import HEAVIEST_LIGHT, LEAST_GAP, TOLERANCES, ColdComposition
from .cold_phases import cold_equilibrium

_MOST_ROWS = 500
_FIT = "To follow the file, run: jaxflt fit MODEL --target cold -o FITTED.toml"


def composition_notes(quarks: Model) -> Iterator[str]:
    """Compare at the file's own charge where it is known, so that its muons do not count as an error."""
    for given in filter(None, (cold.composition() for cold in quarks.cold_inputs())):
        low, high = map(np.asarray, quarks.domain().n_b)
        inside = np.flatnonzero((given.n_b >= low) & (given.n_b <= high))
        chosen = np.isin(np.arange(len(given.n_b)), inside[:: len(inside) // _MOST_ROWS + 1])
        if not chosen.any():
            continue
        cfl, broken, given = given.is_cfl[chosen], given.is_chirally_broken[chosen], given.rows(chosen)
        charge = given.charge
        if charge is None or cfl.any():
            own = np.maximum(cold_equilibrium(quarks, given.n_b).y_e, 0.0)
            charge = own if charge is None else np.where(cfl, own, charge)
        f = in_blocks(summands(quarks)[0], _expansion, given.n_b, 0.0, charge)
        found = {name: np.asarray(getattr(f.value.composition, name)) for name in ("y_s", "gap")}
        found["mu_e"] = -np.asarray(f.y) / given.n_b

        if (rows := ~cfl & ~broken).any():
            yield from _compared(given.rows(rows), {name: values[rows] for name, values in found.items()})
        if cfl.any():
            yield given.rows(cfl).cfl_warning(found["y_s"][cfl])
        if (rows := broken & ~cfl).any() and given.columns.keys() & {"m_u", "m_d"}:
            yield (
                f"The cold input's u and d are heavier than {HEAVIEST_LIGHT} k_F in "
                f"{given.rows(rows).extent()}. Their masses do not respond here, so hot quarks that "
                "thin are rough."
            )


def _expansion(_: Domain, f: Expansion, *point: Scalar) -> Expansion:
    return f


def _compared(given: ColdComposition, found: dict[str, np.ndarray]) -> Iterator[str]:
    errors, differs = [], False
    for name, words, expected in (
        ("y_s", "{:.3f} in Y_s", given.columns.get("y_s")),
        ("mu_e", "{:.1f} MeV in mu_q", given.mu_e),
        ("gap", "{:.0f} MeV in the gap", given.columns.get("gap")),
    ):
        if expected is not None and (name != "gap" or np.any(np.maximum(expected, found[name]) > LEAST_GAP)):
            error = np.max(np.abs(found[name] - expected))
            errors.append(words.format(error))
            differs |= not error <= TOLERANCES[name]
    if errors:
        verdict = "differs from the cold input's by up to" if differs else "agrees with the cold input's to"
        advice = f" Hot states will be off by as much. {_FIT}" if differs else ""
        yield f"The cold composition {verdict} {' and '.join(errors)}, over {given.extent()}.{advice}"
