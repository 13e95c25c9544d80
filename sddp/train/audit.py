"""A policy's exact cost, where it reaches few enough states, and where its cuts are furthest off.

Paths that meet in the same node and state are followed once, so a huge tree can still be small.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.risk import NEUTRAL, Risks
from sddp.solve.kernel.arrays import Batch
from sddp.solve.solver import Solver

MOST_SOLVES = 30_000


class Level(NamedTuple):
    """One step's solves: every possible outcome, from each distinct place before it."""

    incoming: Floats  # (places, states)
    promised: Floats  # by place, what its cuts say of the future
    chances: Floats  # (places, outcomes)
    place: Integers  # by solve
    outcome: Integers
    batch: Batch
    leads_to: Integers  # by solve, its place in the next level

    def by_place(self, values: Floats) -> Floats:
        spread = np.zeros_like(self.chances)
        spread[self.place, self.outcome] = values
        return spread


@dataclass(frozen=True)
class Audit:
    cost: float
    turnover: float  # the expected sum of the sizes of the stages' costs
    guides: Floats  # (guides, steps, states): incoming states where cuts are most needed


def audit(solver: Solver, risk: Risks, guides: int) -> Audit | None:
    """None if the policy reaches too many states."""
    steps, levels = solver.problem.steps, _follow(solver)
    if levels is None:
        return None
    last = levels[-1].batch
    cost, weights, shortfalls = last.value, [], []
    for index in range(len(levels) - 1, -1, -1):
        level = levels[index]
        averaged = index <= steps[0].early or steps[index].early
        reweight = NEUTRAL.reweight if averaged else partial(risk.reweight, steps[index].stage)
        discount = steps[index - 1].discount if index else 1.0
        values, costs = level.by_place(level.batch.value), level.by_place(cost)
        solved = discount * (reweight(level.chances, values) * values).sum(axis=1)
        shortfalls.append(solved - level.promised)
        weights.append(discount * reweight(level.chances, costs))
        future = (weights[-1] * costs).sum(axis=1)
        if index:
            cost = levels[index - 1].batch.cost + future[levels[index - 1].leads_to]

    states = np.full((guides, len(levels), solver.cuts.pool.shape[1] - 1), np.nan)
    reach: Floats = np.ones(1)
    turnover = 0.0
    for index, level in enumerate(levels):
        worst = np.argsort(-reach * shortfalls.pop(), kind="stable")[:guides]
        states[: len(worst), index, : level.incoming.shape[1]] = level.incoming[worst]
        arrives = reach[level.place] * weights.pop()[level.place, level.outcome]
        turnover += float(arrives @ np.abs(level.batch.cost))
        reach = np.bincount(level.leads_to, arrives)
    return Audit(float(future[0]), turnover, states)


def _follow(solver: Solver) -> list[Level] | None:
    problem, levels, solves = solver.problem, [], 0
    state, promised, node_chances = problem.initial[None], np.zeros(1), problem.program.start[None]
    for index, (step, matrix) in enumerate(zip(problem.steps, problem.matrices, strict=True)):
        solves += int(np.count_nonzero(node_chances)) * len(step.layer.noise)
        if solves > MOST_SOLVES:
            return None
        chances, tour = step.chances(node_chances), problem.tour(index)
        place, rank = np.nonzero(chances[:, tour])
        batch = solver.solve(index, state[place], tour[rank])
        rounded = np.round(batch.outgoing / matrix.scale[: matrix.outgoing], 11)
        keys = np.column_stack([batch.node, rounded])
        _, first, leads_to = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        levels.append(Level(state, promised, chances, place, tour[rank], batch, leads_to.ravel()))
        state, promised = batch.outgoing[first], (batch.value - batch.cost)[first]
        node_chances = step.transition[batch.node[first]]
    return levels
