import math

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
