"""Compare stars with the reference values, with published curves, and gradients with finite differences.

Usage: python scripts/check_stars.py DATA, where DATA/cold holds the published tables of docs/validation.md.
"""

import json
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxflt
from jaxflt.constants import MEV_FM3_IN_PER_KM2, SOLAR_MASS_KM
from jaxflt.stars.sequence import StarSequence

jax.config.update("jax_enable_x64", True)
warnings.formatwarning = lambda message, *_, **__: f"  (warning: {message})\n"
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def headline(sequence: StarSequence) -> jax.Array:
    star = sequence.at_mass(1.4)
    return jnp.stack([sequence.max_mass, star.radius, star.tidal_deformability])


def against_reference(cold: Path) -> None:
    print("Differences from tests/reference/stars.json: relative in M_max, R and Lambda, then km in R")
    table = jaxflt.load_cold(cold / "hsdd2.csv", units={"n_b": "fm^-3"})
    expected = json.loads((REFERENCE / "stars.json").read_text())
    dd2, hybrid, flt = (jaxflt.load_model(REFERENCE / f"{name}.toml") for name in ("dd2", "hybrid", "flt"))
    for label, name, matter, crust in (
        ("flt", "flt", flt, "auto"),
        ("the HS(DD2) table alone", "dd2", table, "auto"),
        ("dd2 on the HS(DD2) crust", "dd2", dd2, table),
        ("hybrid on the HS(DD2) crust", "hybrid", hybrid, table),
        ("dd2 on the SLy crust", "dd2", dd2, "auto"),
        ("hybrid on the SLy crust", "hybrid", hybrid, "auto"),
        ("the preset dd2", "dd2", jaxflt.load_model("dd2"), "auto"),
        ("the preset dd2-css", "hybrid", jaxflt.load_model("dd2-css"), "auto"),
    ):
        found, wanted = (
            headline(jaxflt.star_sequence(matter, crust=crust)),
            np.array([*expected[name].values()]),
        )
        print(f"{label:30}", *(f"{x:9.1e}" for x in found / wanted - 1), f"{found[1] - wanted[1]:8.4f}")


def against_curve(label: str, table: jaxflt.ColdTable, curve: np.ndarray, beyond: float = 0.0) -> None:
    """`curve` has the columns M, R and perhaps Lambda, in order of central density.

    `beyond` is the pseudo-enthalpy of a weightless layer to add outside the table's first row.
    """
    sequence = jaxflt.star_sequence(table)
    top = curve[:, 0].max()
    stable = curve[: np.argmax(curve[:, 0])]
    stable = stable[(stable[:, 0] > 1) & (stable[:, 0] < 0.99 * top)]
    stars = sequence.at_mass(stable[:, 0])
    horizon = 2 * SOLAR_MASS_KM * stable[:, 0]
    radius = horizon / (1 - (1 - horizon / stars.radius) * np.exp(2 * beyond))
    gaps = [
        f"{name} within {np.nanmax(np.abs(found / column - 1)):.3%}"
        for name, found, column in zip(
            ("R", "Lambda"), (radius, stars.tidal_deformability), stable.T[1:], strict=False
        )
    ]
    print(f"{label:36} M_max {sequence.max_mass:.4f} against {top:.4f};", ", ".join(gaps))


def linear_between_rows(folder: Path) -> jaxflt.ColdTable:
    """The table with its six thinnest intervals, which span a factor of up to 10 in density, filled in."""
    with warnings.catch_warnings(action="ignore"):
        nodes = jaxflt.load_cold(folder, trust=["energy_density", "pressure"]).nodes
    pressure, energy = np.asarray(nodes.pressure), np.asarray(nodes.energy_density)
    filled = np.geomspace(pressure[0], pressure[6], 200)[:-1]
    return jaxflt.ColdTable(
        pressure=np.append(filled, pressure[6:]),
        energy_density=np.append(np.interp(filled, pressure[:7], energy[:7]), energy[6:]),
        anchor={"n_b": float(nodes.n_b[0])},
    )


def against_authors(cold: Path) -> None:
    print("\nThe authors' curves, from 1 solar mass to 99% of M_max")
    for name in ("RG-NJL1", "RG-NJL2"):
        folder = cold / f"{name}_compose"
        curve = np.loadtxt(folder / "eos.mr", delimiter=",")
        against_curve(
            f"{name}, from e and p", jaxflt.load_cold(folder, trust=["energy_density", "pressure"]), curve
        )
        against_curve(f"{name}, e linear between rows", linear_between_rows(folder), curve)
    with np.load(cold / "HQC18_jester.npz") as file:
        pressure, energy = (1e6 * file[key] / MEV_FM3_IN_PER_KM2 for key in "pe")
        curve = np.stack([file[key] for key in ("masses_EOS", "radii_EOS", "Lambda_EOS")], axis=1)
        first_enthalpy = float(file["h"][0])
    table = jaxflt.ColdTable(pressure=pressure, energy_density=energy, anchor={"mu_b": 932.2})
    against_curve("HQC18", table, curve)
    against_curve("HQC18, out to the file's h = 0", table, curve, first_enthalpy)


def gradients() -> None:
    print("\nLargest relative difference of d(M_max, R, Lambda)/d(parameter) from central differences")
    for preset, names, options in (
        ("flt", ("cold.bag_root", "cold.alpha_s", "cold.m_s"), {}),
        ("hybrid", ("cold.cs2", "cold.onset_density", "cold.energy_jump"), {}),
        ("flt", ("quarks.velocity",), {"entropy": 2.0, "y_e": 0.3}),
    ):
        model = jaxflt.load_model(REFERENCE / f"{preset}.toml")

        def observed(values: jax.Array, model=model, names=names, options=options) -> jax.Array:  # noqa: ANN001
            changed = jaxflt.with_parameters(model, dict(zip(names, values, strict=True)))
            return headline(jaxflt.star_sequence(changed, **options))

        values = jnp.stack([jaxflt.get_parameter(model, name) for name in names])
        exact, plain = jax.jit(jax.jacrev(observed))(values), jax.jit(observed)
        for name, column, step in zip(names, exact.T, np.diag(1e-5 * values), strict=True):
            estimate = (plain(values + step) - plain(values - step)) / (2 * step.sum())
            print(f"{preset:8}{name:22}{np.abs(column / estimate - 1).max():9.1e}  {options or ''}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    against_reference(Path(sys.argv[1]) / "cold")
    against_authors(Path(sys.argv[1]) / "cold")
    gradients()
