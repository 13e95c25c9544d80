import signal

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from sddp.policy.gap import by_sampling
from sddp.policy.walk import Place
from sddp.risk import Risks
from sddp.solve.kernel import outcomes
from sddp.solve.solver import Solver
from tests import known
from tests.generated import lakes, random_problem


@pytest.fixture(scope="module")
def wide():
    """Too many reachable states for an exact gap."""
    return random_problem(2, states=3, stages=14)


def test_each_rule_says_that_it_fired(wide):
    assert wide.train(iterations=7).iterations == 7
    assert wide.train(iterations=7).stopped_by == "iterations"
    assert wide.train(seconds=1e-6).stopped_by == "seconds"
    assert wide.train(stop="interval").stopped_by == "interval"
    assert known.hydro_thermal().train(stop="stalled").stopped_by == "stalled"
    assert known.hydro_thermal().train(risk=sddp.MeanCVaR(0.3, 0.2)).gap is None


def test_the_sampled_gap_is_the_one_that_simulation_finds(wide):
    policy = wide.train(gap=0.2, seed=1)
    assert policy.stopped_by == "gap"
    simulation = policy.simulate(40_000, record=[])
    apart = abs(simulation.mean - policy.bound)
    assert apart <= 0.2 * abs(policy.bound) + simulation.halfwidth

    rough = wide.train(3)
    solver, start = (
        Solver(rough.problem, rough.pool, "auto"),
        Place.start(wide.compiled.initial, 600),
    )
    draws = by_sampling(solver, Risks.of(None, 14), start, np.random.default_rng(0)).excess
    simulation = rough.simulate(40_000, record=[])
    gap = wide.compiled.sign * (simulation.mean - rough.bound)
    margin = 3 * draws.std() / np.sqrt(len(draws)) + 1.5 * simulation.halfwidth
    assert gap > margin
    assert draws.mean() == pytest.approx(gap, abs=margin)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_seed_gives_identical_results_on_any_number_of_threads(wide, solver):
    runs = [
        wide.train(120 if solver == "auto" else 12, solver=solver, workers=n, explore=0.2)
        for n in (1, 2, 5)
    ]
    totals = [
        policy.simulate(130, workers=n).totals for policy, n in zip(runs, (3, 1, 2), strict=True)
    ]
    for policy, total in zip(runs[1:], totals[1:], strict=True):
        assert policy.log["bound"].equals(runs[0].log["bound"])
        assert all(map(np.array_equal, policy.pool.steps(), runs[0].pool.steps()))
        assert np.array_equal(total, totals[0])
    assert wide.train(12, seed=1, solver=solver).bound != wide.train(12, solver=solver).bound


def test_the_bound_never_falls(wide):
    cost = wide.compiled.sign * wide.train(400).log["bound"]
    assert np.diff(cost).min() >= 0


def test_solves_that_the_restart_cannot_certify_go_to_highs():
    def build(m, stage):
        stage.state("idle", initial=0, bounds=(0, 1))
        m.free, m.bought = pyo.Var(range(2)), pyo.Var(bounds=(0, None))
        # One of the free pair must stay nonbasic, with no true bound to rest on.
        m.pair = pyo.Constraint(expr=m.free[0] - m.free[1] == m.bought)
        m.need = pyo.Constraint(expr=m.bought >= stage.random("need"))
        m.cost = pyo.Objective(expr=m.bought)

    policy = sddp.Problem(build, Lattice.independent([{"need": [1, 3]}] * 2)).train(3)
    assert policy.highs_solves > 0
    assert policy.bound == pytest.approx(4)


def test_ctrl_c_leaves_a_saved_usable_policy(wide, tmp_path, ctrl_c):
    def press(progress):
        if progress.iteration == 1:
            ctrl_c()

    try:
        with pytest.raises(sddp.Interrupted) as caught:
            wide.train(10**6, progress=press, checkpoint=tmp_path / "policy.npz")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    except KeyboardInterrupt:
        pytest.fail("the interrupt came through unhandled")
    saved = wide.load(tmp_path / "policy.npz")
    assert (saved.bound, saved.stopped_by) == (caught.value.policy.bound, "interrupt")
    assert np.isfinite(saved.simulate(5).mean)


def test_resuming_keeps_the_cuts_the_log_and_the_risk():
    problem, risk = known.valley(True, True), sddp.MeanCVaR(0.5, 0.66)
    first = problem.train(2, risk=risk)
    before = [cuts.copy() for cuts in first.pool.steps()]
    second = problem.train(60, resume=first)
    assert second.iterations == 62
    assert second.log["bound"][:2].equals(first.log["bound"])
    assert second.bound == pytest.approx(828.157254)
    assert all(map(np.array_equal, before, first.pool.steps()))
    with pytest.raises(sddp.InputError, match="trained with risk"):
        problem.train(1, resume=first, risk=sddp.MeanCVaR(0.1, 0.1))


def test_a_cycle_agrees_with_a_long_horizon_and_with_simulation():
    sticky = [[0.8, 0.2], [0.4, 0.6]]
    nodes = {"inflow": [40, 160]}

    def problem(stages, **options):
        def build(m, stage):
            volume = stage.state("volume", initial=50, bounds=(0, 200))
            m.hydro, m.thermal, m.spill = (known.nonnegative() for _ in range(3))
            m.water = pyo.Constraint(
                expr=volume.end == volume.start + stage.random("inflow") - m.hydro - m.spill
            )
            m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 100)
            m.early = pyo.Constraint(expr=m.thermal + volume.start >= 60)
            m.cost = pyo.Objective(expr=(1 + stage.index % 2) * m.thermal)
            stage.decide_first(m.thermal)

        moves = [sticky] * (stages - 1 + options.get("cyclic", False))
        return sddp.Problem(build, Lattice.markov([nodes] * stages, moves), 0.6, **options)

    cycle = problem(2, cyclic=True).train()
    assert cycle.bound == pytest.approx(problem(36).train().bound, rel=1e-5)
    simulation = cycle.simulate(4000)
    assert simulation.mean == pytest.approx(cycle.bound, abs=2 * simulation.halfwidth)


@pytest.mark.parametrize("stages", [1, 2])
def test_a_policy_can_end_a_shorter_problem(stages):
    whole = known.hydro_thermal().train(200, explore=0.8)
    short = known.hydro_thermal(
        lattice=Lattice.independent([known.INFLOWS] * stages), terminal=whole
    )
    assert short.train().bound == pytest.approx(8333.333333)
    assert short.solve_tree().value == pytest.approx(8333.333333)
    assert short.solve_grid().value == pytest.approx(8333.333333)


def test_deciding_first_is_the_newsvendor():
    def build(m, stage):
        m.order, m.sold = known.nonnegative(), known.nonnegative(upper=stage.random("demand"))
        m.stock = pyo.Constraint(expr=m.sold <= m.order)
        m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
        stage.decide_first(m.order)

    problem = sddp.Problem(build, Lattice.independent([{"demand": [10, 20, 30]}] * 2))
    policy, best = problem.train(), 2 * (5 * (10 + 20 + 20) / 3 - 2 * 20)
    assert policy.bound == pytest.approx(best) == problem.solve_tree().value
    assert policy.simulate(30).table["order"].to_numpy() == pytest.approx(20)


@pytest.mark.parametrize("seed", range(20))
def test_both_reweightings_give_the_cvar_of_its_definition(seed):
    random = np.random.default_rng(seed)
    cost, chance = (
        random.normal(size=7).round(1),
        random.dirichlet(np.ones(7)) * (random.random(7) < 0.8),
    )
    chance /= chance.sum()
    weight, tail = random.uniform(0.05, 1, 2)
    cvar = min(level + chance @ (cost - level).clip(0) / tail for level in cost)
    expected = (1 - weight) * chance @ cost + weight * cvar
    assert sddp.MeanCVaR(weight, tail).reweight(chance, cost) @ cost == pytest.approx(expected)
    outcomes.reweight.py_func(chance, np.argsort(-cost), 7, weight, tail)
    assert chance @ cost == pytest.approx(expected)


def test_resuming_from_another_state_does_not_take_the_drop_for_a_stall():
    earlier = known.hydro_thermal(initial=0).train(2100)
    lower = known.hydro_thermal(initial=200)
    assert lower.train(resume=earlier, stop="stalled").iterations > 2 * 2100 - 100
    assert lower.train(resume=earlier).bound == pytest.approx(8333.333333)


def test_an_outcome_that_cannot_happen_need_not_be_feasible():
    table = {"inflow": [0, 50, 100, -500], "probability": [1 / 3, 1 / 3, 1 / 3, 0]}
    assert known.hydro_thermal(table).train().bound == pytest.approx(8333.333333)


def test_a_limit_that_comes_before_the_gap_still_gives_the_gap_reached():
    problem = lakes(12, stages=14)
    with pytest.warns(UserWarning, match="gap=0.0001 was not reached: it was .* after 160"):
        policy = problem.train(iterations=160, gap=1e-4)
    found = policy.simulate(40_000, record=[]).mean / policy.bound
    assert policy.stopped_by == "iterations"
    assert policy.gap == pytest.approx(1 - found, rel=0.35)
    assert problem.train(iterations=160).gap is None
