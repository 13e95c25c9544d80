"""Solve one step on many paths for a simulation: in whole numbers, and at full penalties."""

from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.compile.money import uncharged
from sddp.compile.multistage import Compiled
from sddp.compile.steps import Step
from sddp.solve.kernel.arrays import Batch
from sddp.solve.solver import Solver


class Case(NamedTuple):
    """A step, and what each path brings to it."""

    step: int
    state: Floats
    outcome: Integers
    values: dict[str, Floats] | None = None  # the random values, if they are off the lattice

    def drawn(self, step: Step) -> dict[str, Floats]:
        layer = step.layer
        return self.values or dict(
            zip(layer.names, layer.outcomes.values[self.outcome].T, strict=True)
        )


def solve_stage(solver: Solver, case: Case, detail: bool) -> tuple[Batch, set[str]]:
    """The solutions, and the lowered penalties that they pay."""
    step, matrix = solver.problem.steps[case.step], solver.problem.matrices[case.step]
    batch, penalised = _solve(solver, *case, detail or bool(step.lp.eased)), set()
    if step.lp.eased:
        for name, more in uncharged(step, matrix, batch.primal, case.drawn(step)).items():
            batch.cost[:], batch.value[:] = batch.cost + more, batch.value + more
            penalised |= {name} if more.any() else set()
    return batch, penalised


def _solve(
    solver: Solver,
    index: int,
    state: Floats,
    outcome: np.ndarray,
    values: dict[str, Floats] | None,
    detail: bool,
) -> Batch:
    problem = solver.problem
    if not len(problem.matrices[index].integers):
        order = _order(problem, index, outcome, state)
        return solver.solve(index, state, outcome, order=order, values=values, detail=detail)
    # Integer programs are slow, and in the first stages most paths have the same one.
    keys = np.column_stack([outcome, state, *(values or {}).values()])
    _, first, copy_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    values = values and {name: column[first] for name, column in values.items()}
    batch = solver.solve(
        index, state[first], outcome[first], values=values, detail=detail, whole=True
    )
    results = ("node", "value", "cost", "slope", "outgoing", "primal", "dual")
    return batch._replace(**{name: getattr(batch, name)[copy_of.ravel()] for name in results})


def _order(problem: Compiled, index: int, outcome: np.ndarray, state: Floats) -> np.ndarray:
    """By outcome along its tour, then by state, so that each solve starts near its answer."""
    tour = problem.tour(index)
    rank = np.argsort(tour).astype(np.min_scalar_type(len(tour)))[outcome]  # for a radix sort
    by_state = np.argsort(sum(state.T, np.zeros(len(state))))
    return by_state[np.argsort(rank[by_state], kind="stable")]
