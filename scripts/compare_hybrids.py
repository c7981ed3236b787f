"""Compare with the published mixed phases of Constantinou et al. (PRD 112, 094014).

python scripts/compare_hybrids.py DATA, where DATA holds the files of guerrinimirco/pt_lcn_gcn.
"""

import re
import sys
from pathlib import Path

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

import jaxflt  # noqa: E402

TOLERANCE = 2e-3
STATE_COLUMNS = {"energy_density": 10, "pressure": 11, "entropy_per_baryon": 12}


def published_model(local_neutrality: float) -> jaxflt.Model:
    """The manual's own Zhao-Lattimer nucleons, with the vector bag."""
    quarks = jaxflt.load_model("vector-bag")
    return jaxflt.Hybrid(NUCLEONS + jaxflt.Leptons(), quarks, construction=jaxflt.Gibbs(local_neutrality))


def _nucleons() -> jaxflt.Model:
    page, names = (Path(__file__).parents[1] / "docs" / "how-to" / "own-model.md").read_text(), {}
    exec(re.findall(r"```python\n(# nucleons.py.*?)```", page, re.DOTALL)[0], names)
    return names["ZhaoLattimer"]()


NUCLEONS = _nucleons()


def state_errors(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Relative errors in e, p and s, and our quark fraction. The rows have one eta, and fill a grid."""
    eta, (y_e, temperature, n_b) = rows[0, 0], (np.unique(rows[:, i]) for i in (1, 2, 3))
    table = jaxflt.build_table(published_model(eta), jaxflt.Grid(n_b, temperature, y_e))
    nodes = tuple(np.searchsorted(axis, rows[:, i]) for axis, i in ((n_b, 3), (temperature, 2), (y_e, 1)))
    errors = [table.fields[name][nodes] / rows[:, i] - 1 for name, i in STATE_COLUMNS.items()]
    return np.abs(errors), table.quark_fraction[nodes]


def boundary_errors(path: Path, eta: float) -> tuple[np.ndarray, np.ndarray]:
    """T and Y_e of each converged row, and the relative errors in the onset and the end."""
    rows, model = np.loadtxt(path), published_model(eta)
    if "betaeq" in path.name:  # at each end, Y_e is that of the pure phase there
        rows = rows[rows[:, 3] == 1]
        temperature, ends = rows[:, 0], rows[:, 1:3].T
        found, charges = [], []
        for phase, n_b, name in zip(
            (model.hadrons, model.quarks), ends, ("n_hadron", "n_quark"), strict=True
        ):
            for _ in range(12):
                y_e = np.maximum(jaxflt.beta_equilibrium(phase, n_b, temperature).y_e, 0.0)
                n_b = _diagram(model, temperature, y_e)[name]
            found.append(n_b)
            charges.append(y_e)
        return np.stack([temperature, charges[0]]), np.abs(np.array(found) / ends - 1)
    rows = rows[rows[:, 4] == 1]
    found = _diagram(model, rows[:, 1], rows[:, 0])
    return rows[:, 1::-1].T, np.abs(np.array(list(found.values())) / rows[:, 2:4].T - 1)


def _diagram(model: jaxflt.Model, temperature: np.ndarray, y_e: np.ndarray) -> dict[str, np.ndarray]:
    """The first mixed region. One size of batch compiles once."""
    batches = (np.resize(x, (-(-len(x) // 50), 50)) for x in (temperature, y_e))
    found = [jaxflt.phase_diagram(model, *batch) for batch in zip(*batches, strict=True)]
    return {
        name: np.concatenate([getattr(part, name)[:, 0] for part in found])[: len(y_e)]
        for name in ("n_hadron", "n_quark")
    }


def main(folder: Path) -> None:
    rows = np.loadtxt(folder / "CC_Construction_output_plots.dat")
    for eta in np.unique(rows[:, 0]):
        own = rows[rows[:, 0] == eta]
        errors, share = state_errors(own)
        missed = ~np.all(errors <= TOLERANCE, axis=0)
        print(
            f"eta = {eta:g}: {1 - missed.mean():.2%} of {len(own)} rows agree; medians",
            np.median(errors, axis=1),
        )
        for row, error, ours in zip(own[missed], errors.T[missed], share[missed], strict=True):
            print(
                "   Y_e {:g}, T {:g}, n_B {:g}, volume {:.3g}:".format(*row[1:5]), error, f"quarks {ours:.3g}"
            )
    for path in sorted(folder.glob("phase_boundaries_*.dat")):
        places, errors = boundary_errors(path, float(path.name.split("_")[2].removeprefix("eta")))
        missed = ~np.all(errors <= TOLERANCE, axis=0)
        print(
            f"{path.name}: {np.sum(~missed)} of {missed.size} rows agree; largest", np.nanmax(errors, axis=1)
        )
        for place, error in zip(places.T[missed], errors.T[missed], strict=True):
            print("   T {:g}, Y_e {:.3g}:".format(*place), error)


if __name__ == "__main__":
    np.set_printoptions(precision=1, formatter={"float": "{:.1e}".format})
    main(Path(sys.argv[1]))
