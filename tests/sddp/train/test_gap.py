"""The gap, against closed forms and the whole tree."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from sddp.policy.gap import by_sampling, exactly
from sddp.policy.walk import Place
from sddp.risk import Risks
from sddp.solve.solver import Solver
from sddp.train.gap_meter import upper_limit
from tests.generated import random_problem
from tests.sddp.train.test_sweep import seller

STEPS, CHANCES = np.array([0, 3, 7, 12, 90]), np.array([0.24975] * 4 + [0.001])
KINKS, RATES = np.arange(0, 240, 20), 1.6 ** np.arange(12)


def claims(stages):
    """No decision matters, so every policy costs the optimum, which a convolution gives."""

    def build(m, stage):
        owed = stage.state("owed", 0, (0, None))
        m.over, m.rows = pyo.Var(range(len(KINKS)), bounds=(0, None)), pyo.ConstraintList()
        m.rows.add(owed.end == owed.start + np.sqrt(2) * stage.random("claim"))
        for k, kink in enumerate(KINKS):
            m.rows.add(m.over[k] >= owed.end - kink)
        m.cost = pyo.Objective(expr=sum(rate * m.over[k] for k, rate in enumerate(RATES)))

    law, optimum = np.ones(1), 0.0
    for _ in range(stages):
        law = np.convolve(law, np.bincount(STEPS, CHANCES))
        optimum += law @ (np.sqrt(2) * np.arange(len(law))[:, None] - KINKS).clip(0) @ RATES
    lattice = Lattice.independent([{"claim": STEPS, "probability": CHANCES}] * stages)
    return sddp.Problem(build, lattice), optimum


def evaluate(method, policy, paths, *arguments):
    solver, start = Solver(policy.problem, policy.pool, "auto"), policy.problem.initial
    return method(
        solver, Risks.of(None, len(policy.lattice)), Place.start(start, paths), *arguments
    )


def test_both_measures_give_the_true_gap_of_a_skewed_problem():
    problem, optimum = claims(10)
    policy = problem.train(20, workers=1)
    assert evaluate(exactly, policy, 1).excess.item() == pytest.approx(optimum - policy.bound)
    draws = evaluate(by_sampling, policy, 8000, np.random.default_rng(0)).excess
    error = draws.std() / np.sqrt(len(draws))
    assert draws.mean() == pytest.approx(optimum - policy.bound, abs=3 * error)
    assert error < 0.05 * draws.mean()


def test_a_stated_confidence_is_kept_where_a_rare_outcome_makes_the_gap(monkeypatch):
    monkeypatch.setattr("sddp.train.gap_meter.exactly", lambda *_: None)
    problem, optimum = claims(10)
    policies = [problem.train(gap=0.02, seed=seed, workers=1) for seed in range(20)]
    assert {policy.stopped_by for policy in policies} == {"gap"}
    assert sum(optimum / policy.bound - 1 > 0.02 for policy in policies) <= 1


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_gap_is_the_mean_cost_of_all_paths(seed):
    random = np.random.default_rng(seed)
    tables = [
        {name: random.uniform(0.7, top, 2) for name, top in (("price", 2), ("gain", 1.2))}
        | {"inflow": random.uniform(0, 6, 2), "room": random.uniform(1, 4, 2)}
        for _ in range(4)
    ]
    problem = random_problem(seed, 2, 4, seed % 2 == 1, lattice=Lattice.independent(tables))
    policy, ways = problem.train(2, workers=1), list(itertools.product(range(2), repeat=4))
    paths = {
        name: [[t[name][k] for t, k in zip(tables, way, strict=True)] for way in ways]
        for name in tables[0]
    }
    excess = policy.problem.sign * (policy.simulate(paths, record=[]).mean - policy.bound)
    assert evaluate(exactly, policy, 1).excess.item() == pytest.approx(
        excess, abs=1e-9 * abs(policy.bound)
    )


@pytest.mark.parametrize("decide_first", [False, True])
def test_a_cycles_sampled_gap_is_the_one_that_simulation_finds(decide_first):
    policy = seller(3, decide_first, cyclic=True, discount=0.9).train(1, without="shorter passes")
    draws = evaluate(by_sampling, policy, 4000, np.random.default_rng(0)).excess
    simulation = policy.simulate(4000, record=[])
    margin = 3 * draws.std() / np.sqrt(len(draws)) + 1.5 * simulation.halfwidth
    assert draws.mean() == pytest.approx(policy.bound - simulation.mean, abs=margin)
    assert draws.mean() > 3 * margin


@pytest.mark.parametrize("deviation", [0.5, 1.0, 2.0])
def test_the_upper_limit_holds_for_lognormal_draws(deviation):
    samples = np.random.default_rng(0).lognormal(0, deviation, (1000, 64))
    limits = np.array([upper_limit(draws, 0.025) for draws in samples]) / np.exp(deviation**2 / 2)
    assert np.mean(limits < 1) <= 0.05
    assert np.median(limits) < 1 + deviation**2 + 0.3


def test_the_upper_limit_is_the_quantile_of_its_definition():
    random = np.random.default_rng(1)
    draws = random.exponential(size=50)
    means = random.dirichlet(np.ones(51), 100_000) @ np.append(draws, 3 * draws.max())
    assert upper_limit(draws, 0.025) == pytest.approx(np.quantile(means, 0.975), rel=0.02)
