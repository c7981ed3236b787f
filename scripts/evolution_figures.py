"""Measure the evolutions of docs/validation.md.

python scripts/evolution_figures.py polytrope
python scripts/evolution_figures.py dd2-css FOLDER    # keeps two tables of 400 MB there
"""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxflt
from jaxflt.config.model_file import ModelFile

jax.config.update("jax_enable_x64", True)
COMMAND = (sys.executable, "-m", "jaxflt")


def polytrope() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from synthetic_tables import synthetic_table

    print("zones, frequency (kHz), amplitude of the mean density, central drift, mean |v| at the end")
    for zones in (80, 160, 320, 640):
        run = jaxflt.evolve(synthetic_table(), mass=1.40016, zones=zones)
        baryons = run.after.n_b * run.after.radius**2 * np.gradient(run.after.radius)
        speed = np.average(np.abs(run.after.velocity), weights=baryons)
        print(
            f"{zones} {run.frequency:.4f} {run.mean_density_amplitude:.3%}",
            f"{run.central_density_drift:.2%} {speed:.1e}",
            flush=True,
        )


def dd2_css(folder: Path) -> None:
    """The preset on the published grid, through the command line."""
    folder.mkdir(exist_ok=True)
    for construction in ("fixed-ye", "lepton-equilibrium"):
        model, table = (folder / f"{construction}.{suffix}" for suffix in ("toml", "h5"))
        if not table.exists():
            ModelFile.read("dd2-css").with_values({"transition.construction": construction}).save(model)
            subprocess.run([*COMMAND, "table", model, "-o", table, "--format", "stellarcollapse"], check=True)
        for options in ([], ["--zones", "320"], ["--zones", "640"], ["--initial", "dd2-css"]):
            arguments = ["evolve", str(table), "--mass", "1.4", "--time", "3.5", "--json", *options]
            result = json.loads(subprocess.run([*COMMAND, *arguments], stdout=subprocess.PIPE).stdout)
            print(construction, *options, json.dumps(result), flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["polytrope"]:
            polytrope()
        case ["dd2-css", folder]:
            dd2_css(Path(folder))
        case _:
            sys.exit(__doc__)
