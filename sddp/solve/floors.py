"""The first bound on each step's future cost, before any cut."""

import numpy as np

from lattice.arrays import Floats
from sddp.compile.multistage import Compiled
from sddp.solve.cuts import CutPool
from sddp.solve.solver import Solver


def no_cuts(problem: Compiled) -> list[Floats]:
    return [np.empty((step.nodes, 1 + len(step.lp.outgoing), 0)) for step in problem.steps]


def first_pool(problem: Compiled, method: str) -> tuple[CutPool, np.ndarray]:
    """The pool that training starts from, and a tally of the solves that it took."""
    cuts = no_cuts(problem)
    solver = Solver(problem, CutPool.of(cuts, np.zeros(len(cuts))), method)
    if problem.supplied_floor is None:
        floor = _computed(problem, solver)
    else:
        floor = np.full(len(cuts), problem.supplied_floor)
    if not problem.cyclic:
        cuts[-1], floor[-1] = problem.terminal_cuts, problem.terminal_floor
    return CutPool.of(cuts, floor), solver.work.tally


def _computed(problem: Compiled, solver: Solver) -> Floats:
    """Add up the least that each later step can cost, with its incoming state free in its range."""
    count = len(problem.steps)
    least = np.zeros(count)
    for index in range(0 if problem.cyclic else 1, count):
        lower, upper = problem.matrices[index].incoming_range()
        least[index] = solver.solve(
            index, lower, problem.tour(index), incoming_upper=upper
        ).cost.min()
    floor = np.full(count, problem.terminal_floor)
    if problem.cyclic:
        weights = problem.weights(count + 1)
        floor[-1] = problem.steps[-1].discount * (weights[:-1] @ least) / (1 - weights[-1])
    for index in range(count - 2, -1, -1):
        floor[index] = problem.steps[index].discount * (least[index + 1] + floor[index + 1])
    return floor
