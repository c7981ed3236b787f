"""What a user should know about a table, gathered from its blocks as they are computed."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ...thermo import Model, Status, Transition
from ..phases import QuarkOnsets
from ..table import Block, Grid

_TIE_LINE_NOTES = {
    "held": "mixed nodes the tie line would leave the hadrons' range: Y_e from {low:g} to {high:g}, and n_B "
    "up to {top:.4g} fm^-3. They are held at its end, which keeps f convex but stiffens it. If sound is then "
    "too fast, end the grid further inside that range.",
    "unstable_hadrons": "mixed nodes the search met hadrons that are unstable by themselves, as matter below "
    "saturation density is without its electrons. The split there may be only a local minimum. If the check "
    'fails at such densities, raise local_neutrality, or use construction = "fixed-ye".',
    "unstable_quarks": "nodes the quarks by themselves are unstable, and would part into two phases of their "
    'own. Only construction = "fixed-ye" follows that.',
}


def _tie_line_notes(counts: Counter[str], transition: Transition, model: Model) -> Iterator[str]:
    if len(transition.quarks.soft_densities()) > 1 and not transition.construction.shares_y_e:
        yield (
            "These quarks can change abruptly, as where their gap closes, and a tie line may then end on the "
            'wrong side. If the check fails in the mixed phase, use construction = "fixed-ye".'
        )
    for name, count in counts.items():
        (low, high), top = transition.hadrons.domain().y_e, model.domain().n_b[1]
        yield f"At {count:,} {_TIE_LINE_NOTES[name].format(low=low, high=high, top=top)}"


def summarised(
    blocks: Iterable[Block], model: Model, transition: Transition | None, grid: Grid, notes: list[str]
) -> Iterator[Block]:
    """Pass the blocks on, without the construction's diagnostics, and then add to `notes`."""
    diagnosed: Counter[str] = Counter()
    failed = outside = returning = np.intp(0)
    holding: Counter[str] = Counter()  # the nodes with each phase
    flagged: Counter[tuple[str, str]] = Counter()
    return_density = step_temperature = math.inf
    lowest = float(np.asarray(transition.quarks.domain().n_b[0])) if transition else 0.0
    onsets = QuarkOnsets(grid)
    for block in blocks:
        onsets.add(block)
        diagnosed.update({name: int(np.sum(block.fields.get(name, 0))) for name in _TIE_LINE_NOTES})
        share = block.fields["quark_fraction"]
        failed += np.count_nonzero(block.fields["status"] != Status.OK)
        outside += np.count_nonzero(block.fields["status"] == Status.OUTSIDE_DOMAIN)

        # In a mixture, the quarks are about as dense as at the next node that they fill.
        filled = np.minimum.accumulate(np.where(share == 1, grid.n_b[:, None], grid.n_b[-1])[::-1])[::-1]
        rest = grid.temperature[None, block.temperatures], grid.y_e[block.y_e_index]
        for name, present, n_b in ("quarks", share > 0, filled), ("hadrons", share < 1, grid.n_b[:, None]):
            holding[name] += int(present.sum())
            for caveat, nodes in (
                (getattr(transition, name) if transition else model).caveats(n_b, *rest).items()
            ):
                flagged[name, caveat] += int(np.sum(present & np.asarray(nodes)))

        returns = np.logical_or.accumulate(share == 1) & (share < 1)
        returning += np.count_nonzero(returns.any(axis=0))
        return_density = min(return_density, grid.n_b[returns.any(axis=1)].min(initial=math.inf))
        if 0 < (row := np.searchsorted(grid.n_b, lowest)) < len(grid.n_b):
            at_end = (share[row] == 1) & (share[row - 1] > 0)
            step_temperature = grid.temperature[block.temperatures].min(
                initial=step_temperature, where=at_end
            )
        yield without_fields(block, *_TIE_LINE_NOTES)

    if sentences := list(onsets.sentences()):
        notes.append(" ".join(sentences))
    if transition:
        notes.extend(_tie_line_notes(+diagnosed, transition, model))
    nodes, pairs = math.prod(grid.shape), math.prod(grid.shape[1:])
    if failed:
        limits = ", and ".join(model.domain_rules())
        rules = f" The model has limits: {limits}." if outside and limits else ""
        notes.append(
            f"{failed:,} of {nodes:,} nodes have no state. Their status says why, and their fields are "
            f"NaN.{rules}"
        )
    for (name, caveat), count in (+flagged).items():
        notes.append(f"{count / holding[name]:.1%} of the nodes with {name} {caveat}")
    if transition and not holding["quarks"]:
        notes.append("No node holds quarks: the transition lies off this grid, or there is none.")
    if step_temperature < math.inf:
        notes.append(
            f"From about T = {step_temperature:.3g} MeV, quarks are stable down to their lowest density, "
            f"{lowest:.3g} fm^-3. The mixed region then ends there, and p takes a step."
        )
    if returning:
        notes.append(
            f"Hadrons return at high density for {returning:,} of {pairs:,} (T, Y_e), "
            f"first at {return_density:.3g} fm^-3."
        )


def without_fields(block: Block, *names: str) -> Block:
    return block._replace(fields={name: x for name, x in block.fields.items() if name not in names})
