"""Stages joined to their lattice. A step is one LP: a stage, or half of a decision-hazard one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lattice import Lattice
from lattice.arrays import Floats
from lattice.errors import InputError
from lattice.layer import CERTAIN, Layer, Points
from sddp.compile.formula import Formula, evaluate, is_random
from sddp.compile.stage_lp import StageLP, rows_to_bounds, split_at_outcome


@dataclass(frozen=True, eq=False)
class Step:
    """Each Markov node of a step has its own set of cuts, which its noise outcomes share."""

    stage: int
    lp: StageLP
    layer: Layer
    transition: Floats  # (nodes, nodes of the next step); no columns at the horizon
    discount: float
    early: bool = False  # it comes before its stage's outcome
    averaged_node: int = -1  # this node leads to the first stage's outcomes, which bear no risk

    @property
    def nodes(self) -> int:
        return len(self.layer.nodes)

    @property
    def outcomes(self) -> int:
        return len(self.layer.nodes) * len(self.layer.noise)

    def chances(self, node_probability: Floats) -> Floats:
        """Probabilities of this step's nodes, along the last axis, spread over their outcomes."""
        chances = node_probability[..., None] * self.layer.noise.probability
        return chances.reshape(*node_probability.shape[:-1], -1)


def at_outcomes(formulas: Sequence[Formula], outcomes: Points) -> Floats:
    values = dict(zip(outcomes.names, outcomes.values.T, strict=True))
    return evaluate(formulas, values, len(outcomes))


def check_numbers(lp: StageLP, layer: Layer, stage: int) -> None:
    """Refuse NaN anywhere, and infinity where it does not mean "no limit"."""
    outcomes = layer.outcomes
    for kind, owner, formula in lp.numbers():
        allowed = {"lower": -np.inf, "upper": np.inf}.get(kind[:5], 0.0)
        if isinstance(formula, float) and (abs(formula) < np.inf or formula == allowed):
            continue
        values = at_outcomes([formula], outcomes)[:, 0]
        bad = np.flatnonzero(~np.isfinite(values) & (values != allowed))
        if len(bad):
            found = "NaN" if np.isnan(values[bad[0]]) else values[bad[0]]
            drawn = dict(zip(outcomes.names, outcomes.values[bad[0]].tolist(), strict=True))
            when = f" when {drawn}" if is_random(formula) else ""
            raise InputError(f"In stage {stage}, the {kind} of {owner} is {found}{when}.")


def make_steps(
    programs: Sequence[StageLP], lattice: Lattice, initial: Floats, discounts: Floats, cyclic: bool
) -> tuple[Step, ...]:
    steps = []
    for stage, lp in enumerate(programs):
        layer = lattice.layers[stage]
        if stage > 0 or cyclic:
            lower, upper = _state_range(programs[stage - 1], lattice.layers[stage - 1])
        else:
            lower, upper = _state_range(lp, layer)
        if stage == 0:
            lower, upper = np.minimum(lower, initial), np.maximum(upper, initial)
        lp = _with_incoming_range(lp, lower, upper)
        if lp.first:
            before, lp = split_at_outcome(lp)
            steps.append(_early_step(rows_to_bounds(before), stage, lattice, cyclic))
        if stage == len(programs) - 1 and not cyclic:
            transition = np.empty((len(layer.nodes), 0))
        elif programs[(stage + 1) % len(programs)].first:
            # The early step knows only the node that it follows.
            extra = stage == len(programs) - 1
            transition = np.eye(len(layer.nodes), len(layer.nodes) + extra, extra)
        else:
            transition = lattice.transition(stage)
        steps.append(Step(stage, rows_to_bounds(lp), layer, transition, float(discounts[stage])))
    return tuple(steps)


def _early_step(lp: StageLP, stage: int, lattice: Lattice, cyclic: bool) -> Step:
    """Its nodes are those of the stage before, led by the very start where that applies."""
    rows = [lattice.layers[0].nodes.probability[None]] if stage == 0 else []
    if stage > 0 or cyclic:
        rows.append(lattice.transition((stage - 1) % len(lattice)))
    transition = np.vstack(rows)
    nodes = Points((), np.empty((len(transition), 0)), np.eye(1, len(transition))[0])
    return Step(stage, lp, Layer(nodes, CERTAIN), transition, 1.0, True, 0 if stage == 0 else -1)


def _state_range(lp: StageLP, layer: Layer) -> tuple[Floats, Floats]:
    """The widest bounds that the outgoing state has in any outcome."""
    columns = rows_to_bounds(lp).columns
    lower = at_outcomes([columns[name].lower for name in lp.outgoing], layer.outcomes)
    upper = at_outcomes([columns[name].upper for name in lp.outgoing], layer.outcomes)
    return lower.min(axis=0), upper.max(axis=0)


def _with_incoming_range(lp: StageLP, lower: Floats, upper: Floats) -> StageLP:
    ranged = {
        name: replace(lp.columns[name], lower=float(low), upper=float(high))
        for name, low, high in zip(lp.incoming, lower, upper, strict=True)
    }
    return replace(lp, columns=lp.columns | ranged)
