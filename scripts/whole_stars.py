"""Compare the tables of published whole-star EoS with their files, and hot nucleons with their true forces.

Usage: python scripts/whole_stars.py tables|heat FOLDER, where FOLDER holds the published files.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxflt
from jaxflt.cli.runtime import TABLE_DEVICES, start_jax
from jaxflt.config.model_file import ModelFile
from jaxflt.matter.hadrons.forces.cold import cold_fields, fermi_momentum
from jaxflt.stars.eos_slice import table_stars
from jaxflt.thermo.with_nuclei import without_nuclei

# Each file, with the keys that say what it holds, and a cap if it is acausal.
FILES = {
    "stars/BLQ_gibbs.lorene": "",
    "stars/BHB_lp.rns": "",
    "stars/ZL_vMIT.dat": "",
    "stars/QHC18.txt": "crossover = [0.32, 0.8]",
    "stars/DD2F-SF.lorene": "onset_density = 0.52\nmax_cs2 = 0.98",
    "cold/lorene_eos_sly4.d": "max_cs2 = 0.98",
}


def headline(stars: jaxflt.StarSequence) -> np.ndarray:
    star = stars.at_mass(1.4)
    return np.array([stars.max_mass, star.radius, star.tidal_deformability])


def pressure_error(model: jaxflt.Model, cold: jaxflt.ColdTable) -> float:
    """The largest relative error of p(e) at the file's rows above 0.2 fm^-3, from the model's own f."""
    n_b, pressure, energy_density, _ = map(np.asarray, cold.nodes)
    rows = (n_b > 0.2) & (n_b < 0.98 * min(n_b[-1], 3.0))
    uniform, densities = without_nuclei(model), n_b[rows]
    for _ in range(4):  # Newton's method for the density at which the model has the row's e
        matter = jaxflt.beta_equilibrium(uniform, densities)
        densities = densities + (energy_density[rows] - matter.energy_density) / matter.mu_b
    return float(np.max(np.abs(matter.pressure / pressure[rows] - 1)))


def compare_table(path: Path, keys: str, folder: Path) -> None:
    text = f'[cold]\nkind = "file"\npath = "{path}"\n{keys}\n'
    (source := folder / "model.toml").write_text(text)
    start = time.perf_counter()
    report = jaxflt.write_table(source, folder / "table.h5", cache=False)
    print(f"{path.name}, {time.perf_counter() - start:.0f} s\n{report}")
    table, cold = jaxflt.load_table(folder / "table.h5"), jaxflt.load_cold(path)
    of_table = headline(table_stars(table))
    crust = "auto" if cold.has_crust() else jaxflt.NuclearMixture(jaxflt.DD2()).own_crust()
    print(f"  failed nodes: {np.count_nonzero(table.status)}")
    print("  M_max, R and Lambda of the file:", headline(jaxflt.star_sequence(cold, crust=crust)).round(3))
    print("  and of the table:", of_table.round(3))
    used = ModelFile.read(source).sections.cold.build(folder)
    print(f"  p(e), after any cap: {pressure_error(jaxflt.load_model(source), used):.1e}", flush=True)


def hot_errors(
    model: jaxflt.Model, n_b: np.ndarray, temperature: np.ndarray, y_e: np.ndarray, true: dict
) -> str:
    """The largest errors of p, s, the thermal pressure and mu_q, and the median of that of s."""
    found = hot_states(model, n_b, temperature, y_e)
    p, s, thermal = (np.abs(found[name] / true[name] - 1) for name in ("p", "s", "thermal"))
    mu_q = np.abs(found["mu_q"] - true["mu_q"])
    return f"{p.max():.1%} | {s.max():.1%} | {np.median(s):.1%} | {thermal.max():.1%} | {mu_q.max():.1f} MeV"


def hot_states(model: jaxflt.Model, n_b: np.ndarray, temperature: np.ndarray, y_e: np.ndarray) -> dict:
    matter = jaxflt.state(model, n_b, np.stack([temperature, 0 * temperature]), y_e)
    hot, cold = np.asarray(matter.pressure)
    return dict(p=hot, s=matter.entropy_per_baryon[0], thermal=hot - cold, mu_q=matter.mu_q[0])


def cold_slice(force: jaxflt.Model, columns: tuple[str, ...]) -> jaxflt.ColdTable:
    """A force's uniform matter in cold beta equilibrium, with those of y_e and landau_mass that are named."""
    n_b = np.geomspace(0.1, 1.2, 60)
    matter, field = jaxflt.beta_equilibrium(force + jaxflt.Leptons(), n_b), force.mean_field()
    dirac = sum(field.masses) / 2 - jax.vmap(lambda n: cold_fields(field, n / 2, n / 2)[0])(n_b)
    known = dict(y_e=matter.y_e, landau_mass=np.hypot(jax.vmap(fermi_momentum)(n_b / 2), dirac))
    return jaxflt.ColdTable(
        n_b=n_b,
        pressure=matter.pressure,
        energy_density=matter.energy_density,
        composition={name: known[name] for name in columns},
    )


def compare_heat(data: Path) -> None:
    print("cold slice | heat | columns | p | s | median s | thermal p | mu_q")
    for name in ("LS220", "SLy4"):
        *points, p, s, mu_q, thermal = np.loadtxt(
            data / f"skyrme/{name}.hot.csv", delimiter=",", skiprows=1
        ).T
        for composition in (True, False):
            cold = jaxflt.load_cold(data / f"skyrme/{name}.cold.csv", composition=composition)
            errors = hot_errors(
                jaxflt.ExtendedHadrons(cold, jaxflt.DD2()),
                *points,
                dict(p=p, s=s, thermal=thermal, mu_q=mu_q),
            )
            print(f"{name} | DD2 | {'both' if composition else 'none'} | {errors}", flush=True)
    for true, heat in (jaxflt.SFHo(), jaxflt.DD2()), (jaxflt.DD2(), jaxflt.SFHo()):
        states = hot_states(true, *points)
        for columns in (), ("y_e",), ("y_e", "landau_mass"):
            errors = hot_errors(jaxflt.ExtendedHadrons(cold_slice(true, columns), heat), *points, states)
            names = type(true).__name__, type(heat).__name__, ", ".join(columns) or "none"
            print(" | ".join([*names, errors]), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxflt.JaxfltWarning)
    task, data, *chosen = sys.argv[1:]
    start_jax(cpu_devices=TABLE_DEVICES if task == "tables" else 0)
    if task == "heat":
        compare_heat(Path(data))
    else:
        with tempfile.TemporaryDirectory() as folder:
            for name, keys in FILES.items():
                if not chosen or any(word in name for word in chosen):
                    compare_table(Path(data).resolve() / name, keys, Path(folder))
