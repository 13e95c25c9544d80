"""One policy: on problems full of ties, what training checks is what a user runs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from sddp.policy.walk import Case, Draw, Place, decide, walk
from sddp.solve.kernel.arrays import HIGHS_SOLVES
from sddp.solve.kernel.trajectory import new_trajectory
from sddp.solve.solver import Solver

pytestmark = pytest.mark.filterwarnings("error")
CAPACITY = 12
BOTH = [("auto", seed) for seed in range(24)] + [("highs", seed) for seed in range(6)]


def degenerate(seed, stages=4, outcomes=2, first=None):
    """Twin lakes, side by side or in a row, often full, with free spill and few distinct costs.

    `first` fixes the first stage's variables, which has one outcome.
    """
    random = np.random.default_rng(seed)
    lakes, in_a_row = range(random.integers(2, 4)), random.random() < 0.5
    initial = random.choice([CAPACITY, CAPACITY, 6])
    demand, fuel = random.choice([3, 6, 9], stages), random.choice([0, 10, 10, 10, 20], stages)
    inflows = [random.integers(0, 4, outcomes if stage else 1) for stage in range(stages)]

    def build(m, stage):
        level = stage.states("level", lakes, initial, (0, CAPACITY))
        m.release, m.spill = (pyo.Var(lakes, bounds=(0, most)) for most in (5, None))
        m.thermal, m.rows = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
        for k in lakes:
            above = m.release[k - 1] + m.spill[k - 1] if in_a_row and k else 0
            leaves = m.release[k] + m.spill[k]
            m.rows.add(level[k].end == level[k].start + stage.random("inflow") + above - leaves)
        m.rows.add(sum(m.release.values()) + m.thermal == demand[stage.index])
        m.cost = pyo.Objective(expr=10 + fuel[stage.index] * m.thermal)
        for variable in (
            [*m.release.values(), *m.spill.values()] if first and not stage.index else ()
        ):
            variable.bounds = max(first[variable.name] - 1e-9, 0), first[variable.name] + 1e-9

    return sddp.Problem(build, Lattice.independent([{"inflow": each} for each in inflows]))


def every_path(problem):
    tables = [problem.lattice.table(stage)["inflow"] for stage in range(len(problem.lattice))]
    return {"inflow": np.array(list(itertools.product(*tables)))}


@pytest.mark.parametrize(("solver", "seed"), BOTH)
def test_a_converged_policy_costs_the_optimum_and_decides_as_the_tree_may(solver, seed):
    problem = degenerate(seed)
    policy, best = problem.train(solver=solver, workers=1), problem.solve_tree().value
    assert (policy.stopped_by, policy.bound) == ("converged", pytest.approx(best))
    for follower in ("auto", "highs"):
        run = policy.simulate(every_path(problem), solver=follower, workers=1)
        assert run.mean == pytest.approx(best)
    first = {name: values[0, 0] for name, values in run.columns.items()}
    assert degenerate(seed, first=first).solve_tree().value == pytest.approx(best)


@pytest.mark.parametrize(("solver", "seed"), [*BOTH[:6], ("highs", 0)])
def test_a_sampled_gap_is_that_of_the_policys_simulation(solver, seed, monkeypatch):
    monkeypatch.setattr("sddp.train.gap_meter.exactly", lambda *_: None)
    monkeypatch.setattr("sddp.train.gap_meter.FREE_SOLVES", 0)
    problem = degenerate(seed, stages=7 if solver == "auto" else 4, outcomes=3)
    policy = problem.train(gap=0.005, solver=solver, workers=1)
    cost = policy.simulate(every_path(problem), record=[], solver="auto", workers=1).mean
    assert policy.stopped_by == "gap"
    assert policy.bound - 1e-6 <= cost <= policy.bound * 1.005


@pytest.mark.parametrize("seed", range(12))
def test_a_decision_depends_on_neither_the_solver_nor_its_last_basis(seed):
    policy = degenerate(seed, 5, 3).train(1 + seed % 4, workers=1)
    problem, random = policy.problem, np.random.default_rng(seed)
    ours, theirs = (Solver(problem, policy.pool, method) for method in ("auto", "highs"))
    for index in range(1, 5):
        states = random.integers(CAPACITY + 1, size=(40, len(problem.states))).astype(float)
        case = Case(index, states, random.integers(3, size=40))
        found, expected = decide(ours, case), decide(theirs, case)
        shuffled = ours.solve(*case[:3], order=random.permutation(40), decides=True)
        assert found.outgoing == pytest.approx(expected.outgoing, abs=1e-6)
        assert found.outgoing == pytest.approx(shuffled.outgoing, abs=1e-6)
        assert found.value == pytest.approx(theirs.solve(*case[:3]).value)
    assert ours.work.tally[HIGHS_SOLVES] == 0


@pytest.mark.parametrize(("solver", "seed"), [*BOTH[:8], ("highs", 1)])
def test_the_forward_pass_goes_where_a_simulation_goes(solver, seed):
    policy = degenerate(seed, 6, 2).train(2, workers=1)
    problem, outcomes = (
        policy.problem,
        np.append(0, np.random.default_rng(seed).integers(2, size=5)),
    )
    path = new_trajectory(np.arange(6), np.full((7, len(problem.states)), np.nan))
    path.incoming[0], path.uniform[:] = problem.initial, 0.25 + 0.5 * outcomes
    Solver(problem, policy.pool, solver).forward(path, None)
    walked = walk(
        Solver(problem, policy.pool, "auto"),
        Place.start(problem.initial, 1),
        lambda place: Draw(outcomes[[place.position]]),
        6,
    )
    assert path.incoming[1:] == pytest.approx(np.vstack([batch.outgoing for _, batch in walked]))


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("names", ["ab", "ba"])
@pytest.mark.parametrize("capacity", [100, None])
def test_plentiful_water_is_kept_and_stays_upstream(solver, names, capacity):
    def build(m, stage):
        top, low = (stage.state(name, 50, (0, capacity)) for name in names)
        m.release, m.spill = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.top = pyo.Constraint(expr=top.end == top.start + 20 - m.spill)
        m.low = pyo.Constraint(expr=low.end <= low.start + m.spill - m.release)  # it spills unsaid
        m.demand = pyo.Constraint(expr=m.release == 5)
        m.cost = pyo.Objective(expr=1)

    policy = sddp.Problem(build, Lattice.independent([{}] * 3)).train(solver=solver)
    levels = policy.simulate(1).columns
    expected = ([70, 90, 100], [45, 40, 45]) if capacity else ([70, 90, 110], [45, 40, 35])
    assert np.vstack([levels[name] for name in names]) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("bounds", [(0, None), (None, None), (0, 50)])
def test_a_state_that_can_rise_for_free_is_still_solved(bounds):
    def build(m, stage):
        peak = stage.state("peak", 0, bounds)
        m.least = pyo.Constraint(expr=peak.end >= peak.start + stage.random("use"))
        m.cost = pyo.Objective(expr=1 + float(stage.index == 2) * peak.start)

    lattice = Lattice.independent([{"use": [1, 3]}] * 2 + [{"use": [0]}])
    if bounds[1]:  # from a full one, only the last stage is feasible
        lattice = Lattice.independent([{"use": [1, 3]}, {"use": [0]}, {"use": [0]}])
    policy = sddp.Problem(build, lattice, bound=0).train()
    assert policy.bound == pytest.approx(5 if bounds[1] else 7)
    assert policy.highs_solves == 0 or bounds[0] is None
