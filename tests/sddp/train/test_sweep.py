import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from tests.generated import random_problem, random_risk

STAGES = 120


@pytest.mark.parametrize("seed", range(16))
def test_swept_cuts_agree_with_the_tree(seed):
    problem, risk = random_problem(seed, decide_first=seed % 4 > 1), random_risk(seed)
    policy = problem.train(risk=risk, explore=0.9, solver="highs" if seed > 13 else "auto")
    assert len(policy.visited(0)) > policy.iterations
    assert policy.bound == pytest.approx(problem.solve_tree(risk).value, rel=1e-7)
    assert policy.stopped_by == "converged"


def seller(stages=STAGES, decide_first=False, **options):
    """Each stage's inflow is small beside the lake, so news from the end has far to travel."""

    def build(m, stage):
        level = stage.state("level", initial=10, bounds=(0, 30))
        m.sold, m.spill = pyo.Var(range(3), bounds=(0, 0.5)), pyo.Var(bounds=(0, None))
        m.bought = pyo.Var(bounds=(0, 0.3))
        arrives, leaves = stage.random("rain") + m.bought, sum(m.sold[:]) + m.spill
        m.water = pyo.Constraint(expr=level.end == level.start + arrives - leaves)
        revenue = sum((3 - k) * m.sold[k] for k in range(3)) - 2.5 * m.bought
        m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
        if decide_first:
            stage.decide_first(m.bought)

    rain = [{"rain": np.array([0.1, 0.9, 2.3]) * (0.2 + t / stages)} for t in range(stages)]
    return sddp.Problem(build, Lattice.independent(rain), **options)


def test_a_sweep_brings_water_values_to_the_grids():
    problem, levels = seller(), np.linspace(0, 30, 31)
    grid = problem.solve_grid(1501)
    policy = problem.train(200, explore=0.5)
    for stage in (0, 30, 60):
        ours = np.diff(policy.future_values(stage, pd.DataFrame({"level": levels})))
        theirs = np.diff(grid.futures[stage][0].iloc[::50])
        assert ours == pytest.approx(theirs, abs=0.01 * theirs.max())


@pytest.mark.parametrize("decide_first", [False, True])
def test_a_swept_cycle_has_the_bound_of_one_that_is_not(decide_first):
    problem = seller(3, decide_first, cyclic=True, discount=0.6)
    assert problem.train(60, explore=0.5).bound == pytest.approx(problem.train(200).bound, rel=1e-4)


def test_ctrl_c_does_not_wait_for_the_sweep(monkeypatch, ctrl_c):
    monkeypatch.setattr("sddp.train.run.PROGRESS_SECONDS", 0.0)
    reports = []

    def press(progress):
        reports.append(progress.iteration)
        if reports.count(10) == 3:
            ctrl_c()

    with pytest.raises(sddp.Interrupted) as caught:
        seller().train(20, explore=0.5, progress=press)
    assert reports == [*range(1, 10), 10, 10, 10, 10]
    assert seller().train(5, resume=caught.value.policy).iterations == 15
