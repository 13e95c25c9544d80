import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from sddp.solve.kernel.passes import new_trail
from sddp.solve.solver import Solver
from sddp.train import leaning

INFLOWS = [5.0, 1.0, 9.0, 3.0, 7.0]


def lakes(demand, stages):
    def build(m, stage):
        m.release, m.spill = (pyo.Var(range(5), bounds=(0, top)) for top in (12, None))
        m.thermal = pyo.Var(range(8), bounds=(0, 8))
        m.rows = pyo.ConstraintList()
        for k in range(5):
            lake = stage.state(f"lake {k}", 6, (0, 12 + 3 * k))
            inflow = stage.random("inflow") * (0.8 + 0.1 * k)
            m.rows.add(lake.end == lake.start + inflow - m.release[k] - m.spill[k])
        m.rows.add(sum(m.release.values()) + sum(m.thermal.values()) == demand)
        m.cost = pyo.Objective(expr=sum((1 + k) ** 2 * m.thermal[k] for k in range(8)))

    return sddp.Problem(build, Lattice.independent([{"inflow": INFLOWS}] * stages))


def test_a_leaning_pass_takes_the_costlier_of_two_draws():
    policy = lakes(55, 3).train(10, workers=1)
    solver = Solver(policy.problem, policy.pool, "auto", room=1)
    trail = new_trail(np.arange(3), np.full((4, 5), 2.0))
    solver.backward(trail, None, learn=False)  # which finds out what each outcome costs
    for first, second in np.ndindex(5, 5):
        trail.uniform[:], trail.rival[:] = (first + 0.5) / 5, (second + 0.5) / 5
        solver.forward(trail)
        drier = min(INFLOWS[first], INFLOWS[second])
        assert trail.rank[1:] == pytest.approx([(5 - drier) / 10] * 2)


def test_passes_lean_only_where_shortfalls_follow_costly_outcomes():
    problem, random = lakes(20, 2).compiled, np.random.default_rng(0)
    for steepness, expected in ((0, [False] * 4), (4, [False, True, True, True])):
        judge = leaning.Leaning(problem)
        for _ in range(50):
            trail = new_trail(np.arange(12), np.empty((13, 5)))
            trail.rank[:] = random.uniform(-0.5, 0.5, 12)
            trail.shortfall[:] = np.exp(steepness * trail.rank.cumsum())
            judge.note(*leaning.evidence(trail))
        assert [judge.leans(iteration) for iteration in range(4)] == expected


def test_leaning_reaches_the_trees_value_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(leaning, "ENOUGH", -1.0)
    problem = lakes(28, 4)
    one, two = (problem.train(300, workers=workers) for workers in (1, 2))
    assert one.bound == pytest.approx(problem.solve_tree().value, rel=1e-8)
    assert one.log["bound"].tolist() == two.log["bound"].tolist()
    assert one.log["path_total"][4:].notna().tolist() == [True, False, False, False] * 74
