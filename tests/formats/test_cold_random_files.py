"""A known equation of state, written in a random way with one spoiled row, and read as a user would."""

import re
import tomllib
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from jaxflt import JaxfltError, JaxfltWarning, load_cold

pytestmark = pytest.mark.slow

# Units and their worth in MeV and fm, from CODATA values and not from jaxflt.
HBAR_C, GRAM, KM2 = 197.3269804, 1.78266192e12, 1.32383331e-6
WORTH = {
    "n_b": {"fm^-3": 1, "cm^-3": 1e-39, "n0": 0.16, "g/cm^3": 1 / 1.66053907e15, "MeV^3": HBAR_C**-3},
    "mu_b": {"MeV": 1, "GeV": 1e3, "MeV/quark": 3, "fm^-1": HBAR_C},
    "pressure": {"MeV/fm^3": 1, "GeV/fm^3": 1e3, "fm^-4": HBAR_C, "MeV^4": HBAR_C**-3, "km^-2": 1 / KM2},
}
WORTH["pressure"] |= {"m^-2": 1e6 / KM2, "dyn/cm^2": 1 / 1.602176634e33, "g/cm^3": 1 / GRAM}
WORTH["energy_density"] = WORTH["pressure"]
LABELS = {
    "n_b": ["n", "n_B", "rho_B", "baryon_density"],
    "energy_density": ["e", "eps", "epsilon", "energy_density"],
    "pressure": ["p", "P", "pressure"],
    "mu_b": ["mu", "mu_B"],
}
SPOILS = [0.1, 0.5, 0.86, 1.15, 2.0, 10.0, 1e3, -1.0, 0.0, np.nan]


def random_matter(rng):
    """The columns as a function of density, and the densities of the rows. e is a sum of powers."""
    count, top = rng.integers(30, 150), rng.uniform(0.9, 2.0)
    if rng.random() < 0.5:  # a crust of iron under a stiff core
        terms = [(930.4, 1), (1.0, 4 / 3), (rng.uniform(150, 300), rng.uniform(2.3, 2.8))]
        n = np.append(np.geomspace(10 ** rng.uniform(-12, -8), 0.05, count), np.linspace(0.06, top, count))
    else:  # self-bound quarks
        terms = [(rng.uniform(55, 110), 0), (rng.uniform(930, 1050), 4 / 3), (rng.uniform(0, 200), 2)]
        n = rng.choice([np.geomspace, np.linspace])(0.45, top + 0.4, count)

    def matter(n):
        e, p = (
            sum(a * w * n**k for (a, k), w in zip(terms, ws, strict=True))
            for ws in ([1] * 3, [k - 1 for _, k in terms])
        )
        return {"n_b": n, "energy_density": e, "pressure": p, "mu_b": (e + p) / n}

    return matter, n


@dataclass
class Case:
    matter: object
    n_b: np.ndarray
    keys: dict  # what the file's author knows
    text: str
    spoiled_line: str


def random_case(seed):
    rng = np.random.default_rng(seed)
    matter, n = random_matter(rng)
    names = [str(name) for name in rng.permutation(list(LABELS))[: rng.choice([2, 3, 3, 4])]]
    units = {
        name: str(rng.choice(list(WORTH[name]))) if rng.random() < 0.5 else next(iter(WORTH[name]))
        for name in LABELS
    }
    in_cgs = units["pressure"] in ("dyn/cm^2", "g/cm^3") and rng.random() < 0.7
    units |= (
        {"pressure": "dyn/cm^2", "energy_density": "g/cm^3"}
        if in_cgs
        else {"energy_density": units["pressure"]}
    )
    units = {name: units[name] for name in names}
    columns = {name: matter(n)[name] / WORTH[name][units[name]] for name in names}
    spoiled = int(rng.choice([0, len(n) - 1, *rng.integers(len(n), size=4)]))
    spoil = str(rng.choice(names)), float(rng.choice(SPOILS))
    columns[spoil[0]][spoiled] *= spoil[1]

    style = rng.choice(["none", "names", "units", "false unit"])
    claimed = dict(units)
    if style == "false unit" and {"n_b", "energy_density"} < set(names):  # otherwise nothing could expose it
        name = rng.choice(names)
        claimed[name] = rng.choice(list(WORTH[name]))
    labels = {name: rng.choice(LABELS[name]) + f" [{claimed[name]}]" * (style != "names") for name in names}
    extras = {
        "row": np.arange(1.0, len(n) + 1),
        "T": 0 * n,
        "cs2": np.gradient(*(matter(n)[k] for k in ("pressure", "energy_density"))),
    }
    columns |= {name: values for name, values in extras.items() if rng.random() < 0.2}
    order = [str(name) for name in rng.permutation(list(columns))]
    separator, digits = rng.choice([",", "\t", "  ", ";"]), rng.choice([12, 15])
    rows = [separator.join(f"{columns[name][row]:.{digits}g}" for name in order) for row in range(len(n))]
    header = rng.choice(["", "# ", "# Columns: "]) + separator.join(labels.get(name, name) for name in order)
    lines = [header] * (style != "none") + rows[:: rng.choice([1, -1])]
    keys = {"columns": {name: order.index(name) + 1 for name in names}, "units": units}
    return Case(matter, n, keys, "\n".join(lines), rows[spoiled])


def parsed(keys):
    return tomllib.loads(keys.replace(" and ", "\n"))


def read_as_a_user(path, case, keys, steps):
    """Every table that the errors lead to. Advice is taken on trust, and doubts are settled by the truth."""
    assert len(steps) < 5, steps
    try:
        return [load_cold(path, **keys).nodes]
    except JaxfltError as error:
        message = str(error)
    if line := re.search(r"line (\d+), column", message):
        lines = path.read_text().split("\n")
        assert "nan" in lines.pop(int(line[1]) - 1)
        path.write_text("\n".join(lines))
        step, choices = "row removed", [{}]
    elif "The lowest row, at" in message or ("Check the end rows" in message and "doubt" in steps):
        lines = path.read_text().split("\n")
        path.write_text("\n".join(line for line in lines if line != case.spoiled_line))
        step, choices = "row removed", [{}]
    elif advice := re.search(r"if they are right: (.*)|so add (anchor = \{.*\})", message):
        step, choices = "advice", [parsed(advice[1] or advice[2])]
    elif row := re.search(r"lowest row, where (\w+) is (\S+) .* anchor = \{ (\w+) = \.\.\.", message):
        exact = case.matter(case.n_b)
        nearest = np.argmin(np.abs(exact[row[1]] / float(row[2]) - 1))
        step, choices = "anchor", [{"anchor": {row[3]: exact[row[3]][nearest]}}]
    elif offered := re.findall(r"[:;] ((?:columns|units) = .*?) if \w+ ends", message):
        step, choices = "choice", [parsed(choice) for choice in offered]
    else:
        assert not {"advice", "doubt"} & set(steps), f"A dead end after {steps}: {message}"
        step, choices = "doubt", [case.keys]
    steps.append(step)
    return [
        nodes
        for choice in choices
        for nodes in read_as_a_user(path, case, keys | choice, list(steps) if step == "choice" else steps)
    ]


def is_right(nodes, case):
    n, p, e, _ = map(np.asarray, nodes)
    exact = case.matter(n)
    wrong = (np.abs(e / exact["energy_density"] - 1) > 0.005) | (np.abs(p - exact["pressure"]) > 0.005 * e)
    return not wrong.any() and n[0] < 1.01 * case.n_b[1] and n[-1] > 0.99 * case.n_b[-2]


@pytest.mark.parametrize("seed", [*range(150), 215, 578, 695, 750, 860])
def test_a_file_is_read_rightly_or_its_errors_lead_there(tmp_path, seed):
    case, steps = random_case(seed), []
    (tmp_path / "eos.dat").write_text(case.text)
    with warnings.catch_warnings(action="ignore", category=JaxfltWarning):
        tables = read_as_a_user(tmp_path / "eos.dat", case, {}, steps)
    assert any(is_right(nodes, case) for nodes in tables), steps
