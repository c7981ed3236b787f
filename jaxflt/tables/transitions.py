"""A block of a table of a hybrid model: the hadrons first, and then the quarks where they are stable."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped

from ..errors import JaxfltError
from ..numerics.arrays import Scalar
from ..numerics.sampled_curves import Column
from ..thermo import Domain, Expansion, Model, State, Status, Transition, state_from
from ..transition.confinement import ColdHadrons, joined
from ..transition.envelope import Phases
from ..transition.lepton_equilibrium import Split, mix_split
from ..transition.lever import Choice, choose, mix
from ..transition.scan import SCAN_DENSITIES, Scan
from ..transition.tangents import Crossings, Tangent, find_crossings
from ..transition.tie_lines import TieLine
from .devices import map_rows, on_devices, points_per_device
from .kernels import Selection, cheaply, cold_equilibrium, converge, expand_points, run_starts
from .table import STORED_FIELDS

Fields = dict[str, Shaped[np.ndarray, " nodes"]]

_UNUSED_DENSITY = 0.2  # fm^-3; stands in for the hadrons where quarks are alone


class BlockAxes(NamedTuple):
    """Every density at each of some (T, Y_e) pairs."""

    n_b: Float[np.ndarray, " densities"]
    temperature: Float[np.ndarray, " pairs"]
    y_e: Float[np.ndarray, " pairs"]

    def flat(self) -> tuple[Column, Column, Column]:
        """Node by node, with density varying fastest."""
        count = len(self.n_b)
        return (
            np.tile(self.n_b, len(self.y_e)),
            np.repeat(self.temperature, count),
            np.repeat(self.y_e, count),
        )


def stored_fields(matter: State) -> dict[str, Any]:
    return {name: getattr(matter, name) for name in (*STORED_FIELDS, "status")}


def hadronic_side(hadrons: Model, nodes: BlockAxes) -> Fields:
    """All that does not depend on the quarks: the hadrons' states at the nodes, and their scan."""
    points = nodes.flat()
    scan = {f"scan_{name}": values for name, values in _scan(hadrons, nodes)._asdict().items()}
    return cheaply(_pure, expand_points(hadrons, *points), *points) | scan


def states_of(side: Fields) -> Fields:
    return {name: values for name, values in side.items() if not name.startswith("scan_")}


def hybrid_fields(transition: Transition, nodes: BlockAxes, side: Fields) -> tuple[Fields, int]:
    """Put the nodes that hold quarks into `side`. Also count those with hadrons held at a limit."""
    fields, phases = states_of(side), transition[:2]
    if transition.construction.shares_y_e:
        _fixed_ye(phases, nodes, Scan._make(side[f"scan_{name}"] for name in Scan._fields), fields)
        return fields, 0
    return fields, _lepton_equilibrium(phases, nodes, fields)


def _fixed_ye(phases: Phases, nodes: BlockAxes, hadronic_scan: Scan, fields: Fields) -> None:
    found = map_rows(
        _find_crossings, None, hadronic_scan, _scan(phases[1], nodes), batch=points_per_device() // 8
    )
    crossings = found._replace(
        tangents=_converged(found.tangents, phases, nodes),
        bridges=_converged(found.bridges, (phases[1], phases[1]), nodes),
    )
    batch = max(8 * points_per_device() // len(nodes.n_b), 1)
    choice = jax.tree.map(np.ravel, map_rows(_choose_along, nodes.n_b, crossings, batch=batch))

    rows = Selection(np.flatnonzero(choice.has_b | (choice.status != Status.OK)))
    if rows.numbers.size:
        choice, (n_b, temperature, y_e) = rows.of((choice, nodes.flat()))
        a = _expand_runs(phases[0], np.where(choice.mixed, choice.a.n_b, _UNUSED_DENSITY), temperature, y_e)
        b = _expand_runs(phases[1], choice.b.n_b, temperature, y_e)
        if (bridged := Selection(np.flatnonzero(choice.bridged))).numbers.size:
            bridged.store(a, _expand_runs(phases[1], *bridged.of((choice.a.n_b, temperature, y_e))))
        rows.store(fields, cheaply(_mixed, choice, a, b, n_b, temperature, y_e))


def _converged(lines: Tangent, ends: Phases, nodes: BlockAxes) -> Tangent:
    shape = lines.exists.shape
    pairs = (np.repeat(x, shape[1]) for x in (nodes.temperature, nodes.y_e))
    return jax.tree.map(
        lambda leaf: leaf.reshape(shape), converge(jax.tree.map(np.ravel, lines), *ends, *pairs)
    )


def _lepton_equilibrium(phases: Phases, nodes: BlockAxes, fields: Fields) -> int:
    points = nodes.flat()
    start = cheaply(_start, *points, shared=_plain([phase.domain() for phase in phases]))
    lines = converge(start, *phases, *points[1:])
    rows = Selection(np.flatnonzero((lines.quark_volume > 0) | ~(lines.done & lines.sound)))
    if not rows.numbers.size:
        return 0
    lines, (_, temperature, y_e) = rows.of((lines, points))
    mixed, a = lines.quark_volume < 1, lines.a.place
    hadrons = _expand_runs(
        phases[0], np.where(mixed, a.n_b, _UNUSED_DENSITY), temperature, np.where(mixed, a.y_e, y_e)
    )
    quarks = expand_points(phases[1], lines.b.place.n_b, temperature, lines.b.place.y_e)
    rows.store(fields, cheaply(_split_state, lines, hadrons, quarks))
    return int(np.sum(mixed & (~a.y_free | (a.n_b == lines.a.n_limits[1]))))


def prepared(transition: Transition) -> Transition:
    """As a hybrid prepares itself, but through the kernels that the table needs anyway."""
    hadrons = transition.hadrons.without_nuclei()

    def hadrons_at(n_b: Scalar) -> tuple[Scalar, Scalar]:
        (pressure,), (energy_density,) = cold_equilibrium(hadrons, np.array([n_b]), tolerance=1e-15)
        if np.isnan(pressure):
            raise JaxfltError(
                f"The hadrons have no cold beta equilibrium at {n_b:g} fm^-3. "
                "Choose an onset_density inside their range."
            )
        return pressure, energy_density

    def rivals() -> ColdHadrons:
        points = _plain(ColdHadrons.points(_plain(hadrons.domain())))
        value = expand_points(on_devices(hadrons), *points).value
        return ColdHadrons.least(points[0], value.density, value.status)

    return transition._replace(quarks=joined(transition.quarks, hadrons_at, rivals))


def _plain(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), tree)


def _scan(phase: Model, nodes: BlockAxes) -> Scan:
    points = nodes._replace(n_b=np.clip(SCAN_DENSITIES, *_plain(phase.domain().n_b))).flat()
    scan = Scan.of(points[0], expand_points(phase, *points))
    return jax.tree.map(lambda leaf: leaf.reshape(len(nodes.y_e), -1), scan)


def _expand_runs(phase: Model, *points: Column) -> Expansion:
    """`expand_points`, once for each run of equal rows: the nodes of one mixed region share its ends."""
    starts = run_starts(*points)
    return Selection(np.cumsum(starts) - 1).of(expand_points(phase, *(column[starts] for column in points)))


# What the kernels do at one row. The first argument is shared by all rows.


def _find_crossings(_: None, a: Scan, b: Scan) -> Crossings:
    return find_crossings(a, b)


def _choose_along(n_b: Any, crossings: Crossings) -> Choice:
    return jax.vmap(lambda n: choose(crossings, n))(n_b)


def _pure(_: None, f: Expansion, *point: Scalar) -> dict[str, Any]:
    return stored_fields(state_from(f, *point))


def _mixed(_: None, choice: Choice, a: Expansion, b: Expansion, *point: Scalar) -> dict[str, Any]:
    return stored_fields(state_from(mix(choice, a, b, point[0]), *point))


def _start(domains: list[Domain], *point: Scalar) -> TieLine:
    return TieLine.start(domains[0], domains[1], *point)


def _split_state(_: None, line: TieLine, a: Expansion, b: Expansion) -> dict[str, Any]:
    f = mix_split(Split.of(line), a, b, line.n_b, line.y_e)
    return stored_fields(state_from(f, line.n_b, line.temperature, line.y_e))
