"""Pyomo that can be read in more than one way."""

import enum

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from tests.conftest import ROOT
from tests.known import nonnegative

pytestmark = pytest.mark.filterwarnings("error")


def problem_of(build, stages=1, table=None):
    return sddp.Problem(build, Lattice.independent([table or {}] * stages))


def test_a_state_that_nothing_sets_is_named():
    def build(m, stage):
        lake = stage.state("lake", 0, (0, 200))
        m.hydro, m.gas = nonnegative(), nonnegative()
        m.limit = pyo.Constraint(expr=m.hydro <= lake.start)
        m.need = pyo.Constraint(expr=m.hydro + m.gas == 100)
        m.cost = pyo.Objective(expr=50 * m.gas)

    with pytest.warns(UserWarning, match="Nothing sets the state 'lake' in stage 0"):
        problem = problem_of(build, 3)
    assert "Nothing sets" in problem.train().warnings[0]


def price_of(rule):
    def build(m, stage):
        m.gas, m.shed, m.fixed = nonnegative(), nonnegative(), pyo.Var(bounds=(30, 30))
        m.named = pyo.Expression(expr=stage.random("demand"))
        m.need = pyo.Constraint(expr=rule(m, stage.random("demand")))
        m.cost = pyo.Objective(expr=50 * m.gas + 900 * m.shed)
        stage.record_dual("price", m.need)

    return problem_of(build, table={"demand": [30]}).train().simulate(1).columns["price"].item()


@pytest.mark.parametrize(
    "rule",
    [
        lambda m, d: m.gas + m.shed >= d,
        lambda m, d: d <= m.gas + m.shed,
        lambda m, d: m.gas >= d - m.shed,
        lambda m, d: 30 - m.shed <= m.gas,
        lambda m, d: m.gas == d - m.shed,
        lambda m, d: d - m.shed == m.gas,
        lambda m, d: m.gas + m.shed >= m.named,
        lambda m, d: m.gas + m.shed - d >= 0,
        lambda m, d: (d, m.gas + m.shed, 99),
    ],
)
def test_a_dual_has_one_sign_however_its_constraint_is_arranged(rule):
    assert price_of(rule) == pytest.approx(50)


@pytest.mark.parametrize(
    "rule", [lambda m, d: m.gas >= m.fixed - m.shed, lambda m, d: m.gas + 1 >= d - m.shed]
)
def test_a_dual_whose_sign_cannot_be_told_draws_a_warning(rule):
    with pytest.warns(UserWarning, match="sign of the dual 'price'"):
        assert abs(price_of(rule)) == pytest.approx(50)


class Site:
    def __init__(self, need):
        self.need = need

    def __str__(self):
        return "site"

    __repr__ = __str__


def twins(own_variables):
    def build(m, stage):
        sites = [Site(7), Site(3)]
        m.made = nonnegative(sites if own_variables else [0])
        m.need = pyo.Constraint(
            sites, rule=lambda m, s: m.made[s if own_variables else 0] >= s.need
        )
        m.cost = pyo.Objective(expr=sum(m.made.values()))

    return problem_of(build)


def test_constraints_and_variables_that_print_alike_are_all_kept(tmp_path):
    assert twins(False).train().bound == pytest.approx(7)
    assert twins(True).train().bound == pytest.approx(10)
    with pytest.warns(UserWarning, match="Train again"):
        old = twins(False).load(ROOT / "tests/fixtures/twins-format-1.npz")
        twins(False).train(1, resume=old).save(tmp_path / "resumed.npz")
        assert twins(False).load(tmp_path / "resumed.npz").simulate(1).mean == 3


@pytest.mark.parametrize("name", [("lake", 1), np.int64(4), 4, enum.Enum("Lake", "upper").upper])
def test_a_state_of_any_name_saves_and_loads(name, tmp_path):
    def build(m, stage):
        m.level = pyo.Param(initialize=5, mutable=True)
        lake, other = stage.state(name, m.level, (0, 9)), stage.state("other", 0, (0, 0))
        m.sold = nonnegative()
        m.water = pyo.Constraint(expr=lake.end + other.end == lake.start - m.sold)
        m.profit = pyo.Objective(expr=(1 + stage.index) * m.sold, sense=pyo.maximize)

    problem = problem_of(build, 2)
    problem.train().save(tmp_path / "policy.npz")
    policy = problem.load(tmp_path / "policy.npz")
    assert policy.simulate(1).mean == pytest.approx(10)
    assert dict(policy.marginal_values(0, {name: 3, "other": 0}).items())[name] == pytest.approx(2)


def test_indexed_records_and_variables_of_idle_blocks_are_read():
    def build(m, stage):
        m.idle = pyo.Block()
        m.idle.extra, m.made = nonnegative(upper=1), nonnegative(["a", "b"])
        m.idle.deactivate()
        m.need = pyo.Constraint(["a", "b"], rule=lambda m, k: m.made[k] + m.idle.extra >= 3)
        m.cost = pyo.Objective(expr=m.made["a"] + 2 * m.made["b"])
        stage.record("output", m.made)
        stage.record_dual("price", m.need)

    row = problem_of(build).train().simulate(1).table.iloc[0]
    assert row[["output[a]", "output[b]", "price[a]", "price[b]"]].tolist() == [2, 2, 1, 2]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, s: s.state("x", [1, 2]), "must be one known number.*use `states`"),
        (lambda m, s: s.state("x", s.random("q")), "must be one known number"),
        (lambda m, s: s.state("x", 0, bounds=5), r"must be \(lower, upper\)"),
        (lambda m, s: s.record("x", s.state("y", 0)), "give its `start` or `end`"),
        (lambda m, s: s.states("x", "ab", 0), "need a set or a list"),
        (lambda m, s: s.states("x", [1, 2], {1: 0}), "has nothing for 2"),
        (lambda m, s: m.made.fix(), "made.* has no value"),
        (
            lambda m, s: m.cost.set_value(pyo.Expr_if(s.random("q") >= 1, m.made, 2 * m.made)),
            "uses Expr_if",
        ),
        (lambda m, s: m.cost.set_value(pyo.Expr_if(m.made >= 1, m.made, 0)), "uses Expr_if"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    def build(m, stage):
        m.made = nonnegative()
        m.cost = pyo.Objective(expr=m.made)
        mistake(m, stage)

    with pytest.raises(sddp.InputError, match=message):
        problem_of(build, table={"q": [0, 2]})


def test_indexed_states_are_the_states_one_by_one():
    def build(m, stage):
        m.lakes = pyo.Set(initialize=["upper", "lower"])
        m.full = pyo.Param(m.lakes, initialize={"upper": 4, "lower": 6})
        volume = stage.states("volume", m.lakes, m.full, bounds=lambda r: (0, m.full[r]))
        m.sold = nonnegative(m.lakes)
        m.water = pyo.Constraint(
            m.lakes, rule=lambda m, r: volume[r].end == volume[r].start - m.sold[r]
        )
        worth = 2 * m.sold["upper"] + m.sold["lower"]
        m.profit = pyo.Objective(expr=(1 + stage.index) * worth, sense=pyo.maximize)

    policy = problem_of(build, 2).train()
    assert policy.bound == pytest.approx(28)
    values = policy.marginal_values(0, {"volume": {"upper": 1, "lower": 1}})
    assert values.to_dict() == pytest.approx({"volume[upper]": 4, "volume[lower]": 2})
    assert policy.simulate(1).table["volume[lower]"].tolist() == [6, 0]
