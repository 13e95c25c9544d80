import numpy as np
import pytest

from sddp.solve.solver import Solver
from tests.generated import random_problem, random_risk


@pytest.mark.parametrize(
    ("solver", "seed"), [("auto", s) for s in range(120)] + [("highs", s) for s in range(16)]
)
def test_cuts_agree_with_the_tree(solver, seed):
    problem, risk = random_problem(seed, decide_first=seed % 5 == 4), random_risk(seed)
    policy = problem.train(risk=risk, solver=solver, workers=1)
    assert policy.bound == pytest.approx(problem.solve_tree(risk).value, rel=1e-7)
    assert policy.stopped_by == "converged"


@pytest.mark.parametrize("seed", range(25))
def test_the_restart_agrees_with_highs_solve_by_solve(seed):
    policy = random_problem(seed).train(iterations=25, workers=1)
    problem, random = policy.problem, np.random.default_rng(seed)
    restart, highs = (Solver(problem, policy.pool, method) for method in ("auto", "highs"))
    for index, step in enumerate(problem.steps):
        lower, upper = problem.matrices[index].incoming_range()
        states = random.uniform(lower, upper, (30, len(lower)))
        outcomes = random.integers(step.outcomes, size=30)
        ours, theirs = (solver.solve(index, states, outcomes) for solver in (restart, highs))
        size = np.abs(theirs.value).max()
        assert ours.value == pytest.approx(theirs.value, abs=1e-8 * size)
        # Off a kink, which a random state almost surely is, the slope is unique.
        assert ours.slope * upper == pytest.approx(theirs.slope * upper, abs=1e-6 * size)
    assert restart.work.tally[1] == 0


@pytest.mark.parametrize("seed", range(10))
def test_deciding_first_never_helps(seed):
    early, late = (random_problem(seed, decide_first=first) for first in (True, False))
    sign = late.compiled.sign
    informed = late.solve_tree().value
    assert sign * early.train().bound >= sign * informed - 1e-8 * abs(informed)


@pytest.mark.parametrize("seed", range(8))
def test_a_converged_policy_simulates_to_its_bound(seed):
    policy = random_problem(seed, decide_first=seed % 2).train()
    simulation = policy.simulate(4000, seed=seed)
    margin = 2 * simulation.halfwidth + 1e-8 * abs(policy.bound)
    assert simulation.mean == pytest.approx(policy.bound, abs=margin)
