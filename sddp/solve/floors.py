"""The first bound on each step's future cost, before any cut."""

import numpy as np

from lattice.arrays import Floats
from sddp.compile.matrix import decided_costs
from sddp.compile.multistage import Compiled
from sddp.errors import InfeasibleError, UnboundedError
from sddp.solve.cuts import CutPool
from sddp.solve.solver import Solver

LOOSENING = 1e3


def no_cuts(problem: Compiled) -> list[Floats]:
    return [np.empty((step.nodes, 1 + len(step.lp.outgoing), 0)) for step in problem.steps]


def first_pool(problem: Compiled, method: str) -> tuple[CutPool, np.ndarray]:
    """The pool that training starts from, and a tally of the solves that it took."""
    cuts = no_cuts(problem)
    solver = Solver(problem, CutPool.of(cuts, np.zeros(len(cuts))), method)
    try:
        floor = _computed(problem, solver)
    except (InfeasibleError, UnboundedError):
        if problem.supplied_floor is None:
            raise
        floor = np.full(len(cuts), loosened(problem))
    if not problem.cyclic:
        cuts[-1], floor[-1] = problem.terminal_cuts, problem.terminal_floor
    return CutPool.of(cuts, floor), solver.work.tally


def loosened(problem: Compiled) -> float:
    """A user's bound, with room to be false. Taken at its word, it would hide that it is."""
    supplied = problem.supplied_floor or 0.0
    costs = max(decided_costs(matrix).max() for matrix in problem.matrices)
    return supplied - LOOSENING * max(abs(supplied), min(costs, 1e3 * problem.unit))


def _computed(problem: Compiled, solver: Solver) -> Floats:
    """Add up the least that each later step can cost, with its incoming state free in its range."""
    count = len(problem.steps)
    least = np.zeros(count)
    for index in range(0 if problem.steps_before(0) else 1, count):
        lower, upper = problem.matrices[index].incoming_range()
        least[index] = solver.solve(
            index, lower, problem.tour(index), incoming_upper=upper
        ).cost.min()
    floor = np.full(count, problem.terminal_floor)
    if problem.cyclic:
        weights = problem.weights(count + 1)[problem.entry :]
        lap = weights[:-1] @ least[problem.entry :] / (weights[0] - weights[-1])
        floor[-1] = problem.steps[-1].discount * lap
    for index in range(count - 2, -1, -1):
        floor[index] = problem.steps[index].discount * (least[index + 1] + floor[index + 1])
    return floor
