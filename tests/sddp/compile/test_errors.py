import math
import re

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from sddp import InputError
from sddp.solve import highs
from tests import known


def problem_with(extra, **options):
    def build(m, stage):
        level = stage.state("level", initial=5, bounds=(0, 10))
        m.release = pyo.Var(bounds=(0, None))
        m.water = pyo.Constraint(expr=level.end == level.start + stage.random("rain") - m.release)
        m.cost = pyo.Objective(expr=-m.release)
        extra(m, stage)

    return sddp.Problem(build, Lattice.independent([{"rain": [0, 2]}] * 3), **options)


def constraint(make):
    return lambda m, stage: m.add_component("rule", pyo.Constraint(expr=make(m, stage)))


def integer(m, stage):
    m.units = pyo.Var(within=pyo.Binary)
    m.rule = pyo.Constraint(expr=m.release <= 9 * m.units)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (integer, "variable units is integer"),
        (constraint(lambda m, s: m.release**2 <= 4), "rule is nonlinear in release"),
        (constraint(lambda m, s: m.release <= math.nan), "NaN"),
        (constraint(lambda m, s: math.nan * m.release <= 1), "NaN"),
        (lambda m, s: m.release.setub(math.nan), "NaN"),
        (
            constraint(
                lambda m, s: m.release <= 1 + 0 / s.random("rain") + pyo.log(s.random("rain") - 1)
            ),
            "NaN when",
        ),
        (lambda m, s: s.random("rian"), "'rian'.*Did you mean 'rain'"),
        (lambda m, s: max(0, s.random("rain")), "as if it were known"),
        (lambda m, s: s.index == 1 and s.state("extra", 0), r"stage 1 has \['extra', 'level'\]"),
        (lambda m, s: s.state("level", 0), "twice"),
        (lambda m, s: s.index == 2 and m.cost.set_sense(pyo.maximize), "one sense"),
        (lambda m, s: m.add_component("more", pyo.Objective(expr=m.release)), "one objective"),
    ],
)
def test_a_bad_stage_is_refused_by_name(extra, message):
    with pytest.raises(InputError, match=message):
        problem_with(extra)


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("workers", [1, 2])
def test_an_infeasible_stage_is_explained(solver, workers):
    def must_release(m, stage):
        m.unrelated = pyo.Constraint(expr=m.release + m.sddp_stage.component("level.end") <= 99)
        if stage.index == 1:
            m.minimum = pyo.Constraint(expr=m.release >= 1)

    with pytest.raises(sddp.InfeasibleError) as caught:
        problem_with(must_release).train(solver=solver, workers=workers)
    for part in (
        "Stage 1",
        "node 0",
        "level = 0",
        "rain = 0",
        "water",
        "minimum",
        "penalised slack",
    ):
        assert part in str(caught.value)
    assert "unrelated" not in str(caught.value)


def test_a_conflict_names_its_own_states_and_values_and_the_true_node():
    def build(m, stage):
        stage.states("idle", range(15), initial=0, bounds=(0, 0))
        store, used = stage.state("store", 3.25, (0, 10)), stage.random("wet") * stage.random("use")
        m.balance = pyo.Constraint(expr=store.end == store.start - used)
        m.cost = pyo.Objective(expr=store.end)

    others = {f"other {k}": [0] * 5 for k in range(15)}
    noise = [{"use": [0]}, others | {"use": [0, 1, 2, 3, 4]}]
    lattice = Lattice.markov([{"wet": [0]}, {"wet": [0, 1]}], [[[0.5, 0.5]]], noise=noise)
    with pytest.raises(sddp.InfeasibleError) as caught:
        sddp.Problem(build, lattice).train()
    message = str(caught.value)
    assert re.search(r"balance.*store = 3.25.*slack.*node 1, outcome 4.*wet = 1, use = 4", message)
    assert "idle" not in message
    assert "xplor" not in message


def test_an_unbounded_stage_names_what_moves_for_ever():
    def trade(m, stage):
        m.bought, m.resold, m.idle = (pyo.Var(bounds=(0, None)) for _ in range(3))
        m.trade = pyo.Constraint(expr=m.resold + m.idle == m.bought)
        m.cost = pyo.Objective(expr=m.bought - 2 * m.resold)

    with pytest.raises(sddp.UnboundedError, match=r"Stage 0 .* \(resold rises, bought rises\)"):
        sddp.Problem(trade, Lattice.independent([{}])).train()


def shared_store(m, stage):
    """Feasible from all that the stage before can leave, but not from all within the bounds."""
    a, b = stage.state("a", 0, (0, 1)), stage.state("b", 0, (0, 1))
    m.sold = pyo.Var(bounds=(0, stage.random("demand")))
    m.room = pyo.Constraint(expr=a.end + b.end <= 1)
    m.keep_a = pyo.Constraint(expr=a.end >= a.start - m.sold)
    m.keep_b = pyo.Constraint(expr=b.end >= b.start)
    m.cost = pyo.Objective(expr=-a.end - 0.5 * b.end)


@pytest.mark.filterwarnings("ignore:accuracy=")
@pytest.mark.parametrize("options", [{"iterations": 30, "explore": 0.5}, {"accuracy": 0.1}])
def test_training_keeps_to_states_that_the_stage_before_can_leave(options):
    problem = sddp.Problem(shared_store, Lattice.independent([{"demand": [0, 0.1]}] * 4))
    policy = problem.train(**options)
    assert policy.bound == pytest.approx(-4)
    assert len(policy.visited(1).drop_duplicates()) > 10


def test_a_state_that_only_exploring_reaches_is_told_as_that():
    def build(m, stage):
        lake = stage.state("lake", 9, (0, 10))
        m.used = pyo.Var(bounds=(1, 2))
        m.water = pyo.Constraint(expr=lake.end == lake.start - m.used)
        m.cost = pyo.Objective(expr=m.used)

    problem = sddp.Problem(build, Lattice.independent([{}] * 4))
    assert problem.train().bound == pytest.approx(4)
    with pytest.raises(
        sddp.InfeasibleError, match=r"Exploring .* may never reach.*water.*lake = 0"
    ):
        problem.train(50, explore=0.5)


def test_a_bound_is_asked_for_only_where_none_can_be_computed():
    def build(m, stage):
        stock = stage.state("stock", initial=3, bounds=(0, None))
        m.sold = pyo.Var(bounds=(0, None))
        m.balance = pyo.Constraint(expr=stock.end == stock.start - m.sold)
        m.profit = pyo.Objective(expr=(1 + stage.index) * m.sold, sense=pyo.maximize)

    stages = Lattice.independent([{}] * 2)
    with pytest.raises(sddp.UnboundedError, match="bound="):
        sddp.Problem(build, stages).train()
    assert sddp.Problem(build, stages, bound=100).train().bound == pytest.approx(6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"iterations": 0}, "iterations must be"),
        ({"seconds": -1}, "seconds must be"),
        ({"solver": "gurobi"}, "'auto' or 'highs'"),
        ({"workers": 0}, "workers must be"),
        ({"stop": "never"}, "stop must be"),
        ({"explore": 1.5}, "explore must be"),
        ({"gap": 0.01, "risk": sddp.MeanCVaR(0.3, 0.1)}, "risk aversion"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        known.hydro_thermal().train(**settings)


def test_sizes_are_refused_before_any_work():
    with pytest.raises(InputError, match="scenario tree"):
        known.reservoir_cycle(40).solve_tree()
    policy = known.reservoir_cycle(40).train(2)
    with pytest.raises(InputError, match="recorded results"):
        policy.simulate(5_000_000)
    with pytest.raises(InputError, match="Too many paths"):
        policy.simulate(10**10, record=[])
    with pytest.raises(InputError, match="grid entries"):
        known.hydro_thermal().solve_grid(10**9)


def test_a_cycle_needs_a_discount_and_a_closing_matrix():
    with pytest.raises(InputError, match="discount below 1"):
        known.reservoir_cycle(cyclic=True)
    open_chain = Lattice.markov([known.INFLOWS] * 2, [np.eye(3)])
    with pytest.raises(InputError, match="extra transition"):
        known.hydro_thermal(lattice=open_chain, cyclic=True, discount=0.9)


def test_a_users_own_highs_with_another_thread_count_does_no_harm():
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.setOptionValue("output_flag", False)
    theirs.setOptionValue("threads", 3)
    theirs.addVar(0, 1)
    assert theirs.run() == highspy.HighsStatus.kOk
    assert known.farmer().train(solver="highs", workers=1).bound == pytest.approx(108390)


def test_a_warm_solve_that_fails_is_retried_cold():
    class Flaky(highspy.Highs):
        cold = 0

        def clearSolver(self):
            self.cold += 1
            return super().clearSolver()

        def getModelStatus(self):
            return super().getModelStatus() if self.cold >= 3 else highs.Status.kInfeasible

    instance = Flaky()
    highs.configure(instance, highs.OPTIONS)
    instance.addVar(0, 1)
    assert highs.run(instance) == highs.Status.kOptimal
    assert instance.cold == 3
