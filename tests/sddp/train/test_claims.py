"""What training and simulation claim, on problems made to fool them."""

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from models import Demand, Reservoir, Shedding, Station, System, Thermal
from tests import known
from tests.known import nonnegative

pytestmark = pytest.mark.filterwarnings("error")


def drawdown(costs, initial, need=100, capacity=400, **options):
    def build(m, stage):
        lake = stage.state("lake", initial, (0, capacity))
        m.used, m.short = nonnegative(), nonnegative()
        m.water = pyo.Constraint(expr=lake.end == lake.start - m.used)
        m.need = pyo.Constraint(expr=m.used + m.short == need)
        m.cost = pyo.Objective(expr=costs[stage.index] * m.short)

    return sddp.Problem(build, Lattice.independent([{}] * len(costs)), **options)


@pytest.mark.parametrize("weeks", [520, 3000])
def test_a_cycle_sees_levels_that_lie_beyond_its_passes(weeks):
    weekly = 0.95 ** (1 / 52)
    problem = drawdown([100] * 52, weeks, 1, weeks, discount=weekly, cyclic=True)
    policy = problem.train(workers=1)
    assert policy.bound == pytest.approx(100 * weekly**weeks / (1 - weekly), rel=1e-5)


def test_risk_aversion_meets_the_rare_outcomes_that_it_weighs_most():
    week, moves = 0.6048, [[0.001, *[0.333] * 3]] * 3
    system = System(
        Reservoir("lake", 600 * week, 200 * week, "q"),
        Station("plant", "lake", max_flow=80, energy=1),
        [Thermal(f"at {cost}", 7 * 3.6, cost) for cost in (30, 45, 70, 120)],
        [Demand(80 * 3.6), Shedding("shed", 20_000)],
    )
    lattice = Lattice.markov(
        [{"q": [67]}] + [{"q": [3, 41, 67, 97]}] * 11,
        [moves[:1]] + [[[0.5, 0.5, 0, 0], *moves]] * 10,
    )
    study = system.solve(lattice, "2025-01-06", risk=sddp.MeanCVaR(0.5, 0.01), explore=0, seed=1)
    assert study.bound == pytest.approx(1.75385e8, rel=1e-5)


def selling(capacity, **options):
    def build(m, stage):
        stock = stage.state("stock", 100, (0, capacity))
        m.sold = nonnegative()
        m.balance = pyo.Constraint(expr=stock.end == stock.start - m.sold)
        m.profit = pyo.Objective(expr=(10, 20, 50)[stage.index] * m.sold, sense=pyo.maximize)

    return sddp.Problem(build, Lattice.independent([{}] * 3), **options)


@pytest.mark.parametrize("capacity", [100, None])
@pytest.mark.parametrize("limit", [{}, {"iterations": 20}])
def test_a_false_bound_is_named_and_does_not_steer_the_policy(capacity, limit):
    for false in (500, 0):
        with pytest.warns(UserWarning, match=f"bound={false} is not a true bound"):
            assert selling(capacity, bound=false).train(**limit).bound == pytest.approx(5000)
    assert selling(capacity, bound=5000).train(**limit).bound == pytest.approx(5000)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_a_false_bound_on_a_cost_is_named_too(solver):
    with pytest.warns(UserWarning, match="bound=10 is not a true bound"):
        assert known.bad_bound(bound=10).train(solver=solver).bound == pytest.approx(3.5)
    assert known.bad_bound(bound=0).train(solver=solver).bound == pytest.approx(3.5)


def test_cuts_that_were_made_at_other_levels_are_not_used_in_silence(tmp_path):
    costs = [10, 20, 50, 100]
    narrow = drawdown(costs, 400).train()
    narrow.save(tmp_path / "narrow.npz")
    for use in (
        lambda: drawdown(costs[:2], 50, terminal=narrow).train(),
        lambda: drawdown(costs[:2], 50, terminal=sddp.Policy.read(tmp_path / "narrow.npz")).train(),
        lambda: narrow.simulate(1, initial={"lake": 50}),
        lambda: drawdown(costs, 50).load(tmp_path / "narrow.npz"),
    ):
        with pytest.warns(UserWarning, match="made at other levels than lake"):
            assert "other levels" in use().warnings[0]

    wide = drawdown(costs, 400).train(explore=0.5)
    assert drawdown(costs[:2], 50, terminal=wide).train().bound == pytest.approx(13_000)
    assert wide.simulate(1, initial={"lake": 50}).mean == pytest.approx(13_000)
    assert drawdown(costs[:2], 400, terminal=narrow).train().bound == 0


def test_a_sample_that_beats_the_bound_is_called_false():
    system = System(
        Reservoir("r", 1, 0, "q"),
        Station("g", "r", max_flow=10, energy=1),
        [Thermal("t", 18, 50), Demand(36), Shedding("s", 20_000)],
    )
    weeks = Lattice.independent([{"q": [0, 6, 8], "probability": [0.001, 0.5, 0.499]}] * 2)
    study = system.solve(weeks, "2025-01-06")
    assert study.bound == pytest.approx(286_594, abs=1)
    with pytest.warns(UserWarning, match="missed rare and costly outcomes"):
        assert study.simulate().mean < 200_000
    large = study.policy.simulate(100_000, record=[])
    assert large.mean == pytest.approx(study.bound, abs=2 * large.halfwidth)


def test_training_can_follow_given_paths():
    paths = {"inflow": np.array([[10, 20, 30], [90, 80, 70]])}
    problem = known.hydro_thermal()

    def filling(m, stage):
        lake = stage.state("lake", 0, (0, 999))
        m.water = pyo.Constraint(expr=lake.end == lake.start + stage.random("inflow"))
        m.cost = pyo.Objective(expr=lake.end)

    policy = sddp.Problem(filling, problem.lattice).train(4, paths=paths)
    assert policy.visited(1)["lake"].tolist() == [30, 170, 30, 170]
    assert problem.train(paths=paths, path_share=0.5).bound == pytest.approx(25_000 / 3)
    with pytest.raises(sddp.InputError, match="must have 3 stages"):
        problem.train(paths={"inflow": [[1, 2]]})
