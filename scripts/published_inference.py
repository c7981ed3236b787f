"""Infer ten parameters from published samples, chiral EFT and perturbative QCD, and tabulate ten draws.

Usage: python scripts/published_inference.py OUT DATA
"""

import sys
from pathlib import Path

from check_inference import sample_files, timed

from jaxflt.config.inference_file import InferenceFile


def inference_text(data: Path) -> str:
    """The preset, with sample files in place of their summaries, and the band as its nuclear data."""
    band = (data / "chiral_eft" / "koehn2025").resolve()
    return (
        f"{InferenceFile.read('sound-speed').text.partition('# The next three')[0]}{sample_files(data)}"
        '[[observations]]\nkind = "pqcd"\ndensity = 1.6\n'
        f"[[observations]]\nkind = 'chiral-eft'\nlow_path = '{band}_low.dat'\nhigh_path = '{band}_high.dat'\n"
        '[sampler]\nmethod = "smc"\n'
    )


def main(folder: Path, data: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.toml").write_text(inference_text(data))
    timed("infer", folder / "run.toml", "-o", folder, "--models", 10, "--phases", 0.3)
    timed("survey", folder / "models", "-o", folder / "tables")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    main(*map(Path, sys.argv[1:]))
