"""SDDP.jl's cut file, read here by its own formula."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import InputError, Lattice
from sddp.policy import exchange

INFLOWS = Lattice.independent([{"inflow": [0, 50, 100]}] * 3)
POINTS = [{"upper": a, "lower": b} for a in (0, 70, 200) for b in (0, 30, 90)]


def two_lakes(sign=1, fuel=50, early=False):
    def week(m, stage):
        upper = stage.state("upper", initial=120, bounds=(0, 200))
        lower = stage.state("lower", initial=10, bounds=(0, 90))
        m.flow = pyo.Var(["upper", "lower", "spill"], bounds=(0, None))
        m.gas = pyo.Var(bounds=(150 if early else 5, 500))
        m.top = pyo.Constraint(
            expr=upper.end == upper.start + stage.random("inflow") - m.flow["upper"]
        )
        m.bottom = pyo.Constraint(
            expr=lower.end == lower.start + m.flow["upper"] - m.flow["lower"] - m.flow["spill"]
        )
        m.demand = pyo.Constraint(expr=0.4 * m.flow["upper"] + m.flow["lower"] + m.gas >= 150)
        sense = pyo.minimize if sign > 0 else pyo.maximize
        m.cost = pyo.Objective(expr=sign * fuel * (stage.index + 1) * m.gas, sense=sense)
        if early:
            stage.decide_first(m.gas)

    return week


def by_formula(path, node, point, best=max):
    (entry,) = (entry for entry in json.loads(path.read_text()) if entry["node"] == node)
    assert entry["multi_cuts"] == entry["risk_set_cuts"] == []
    return best(
        cut["intercept"]
        + sum(c * (point[n] - cut["state"][n]) for n, c in cut["coefficients"].items())
        for cut in entry["single_cuts"]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("sign", "options", "risk"),
    [
        (1, {}, None),
        (-1, {"discount": 0.9}, None),
        (1, {"discount": 0.6, "cyclic": True}, None),
        (1, {"discount": 0.6, "cyclic": True, "cycle_from": 1}, None),
        (1, {}, sddp.MeanCVaR(0.5, 0.4)),
        (1, {}, [None, None, sddp.MeanCVaR(0.9, 0.4)]),
    ],
)
def test_cuts_mean_what_the_formula_says_and_come_back(tmp_path, sign, options, risk):
    problem, path = sddp.Problem(two_lakes(sign), INFLOWS, **options), tmp_path / "cuts.json"
    policy = problem.train(25, risk=risk, workers=1)
    policy.write_cuts(path)
    back = problem.read_cuts(path, risk)
    assert back.bound == pytest.approx(policy.bound, rel=1e-9)
    for stage, point in ((stage, point) for stage in (0, 1) for point in POINTS):
        value = by_formula(path, str(stage + 1), point, max if sign > 0 else min)
        assert policy.future_values(stage, point) == pytest.approx([value])
        assert back.future_values(stage, point) == pytest.approx([value])
    assert back.simulate(9, workers=1).mean == pytest.approx(policy.simulate(9, workers=1).mean)
    back.save(tmp_path / "back.npz")
    more = problem.train(2, resume=problem.load(tmp_path / "back.npz"), workers=1)
    assert more.iterations == 2 and sign * more.bound >= sign * policy.bound - 1e-6


def test_the_last_stages_cuts_value_the_end(tmp_path):
    """A file as SDDP.jl may write it: in any order, and with no `state`."""
    cut = {"intercept": 9000, "coefficients": {"upper": -500, "lower": -300}}
    nodes = [{"node": n, "single_cuts": [cut] * (n == "3")} for n in "312"]
    (path := tmp_path / "cuts.json").write_text(json.dumps(nodes))
    read = sddp.Problem(two_lakes(), INFLOWS).read_cuts(path)
    assert read.future_values(2, {"upper": 200, "lower": 90}) == pytest.approx([-118_000])
    ended = sddp.Problem(two_lakes(), INFLOWS, terminal=read)
    policy = ended.train(resume=ended.read_cuts(path), workers=1)
    assert policy.bound == pytest.approx(ended.solve_tree().value)
    assert policy.bound < 0
    sddp.Problem(two_lakes(), INFLOWS).train(3, workers=1).write_cuts(path)
    with pytest.raises(InputError, match="ends on other cuts"):
        ended.read_cuts(path)


def test_cuts_of_dearer_fuel_are_called_wrong(tmp_path):
    sddp.Problem(two_lakes(fuel=51), INFLOWS).train(9, workers=1).write_cuts(tmp_path / "c.json")
    with pytest.warns(UserWarning, match="made for other data"):
        assert sddp.Problem(two_lakes(), INFLOWS).read_cuts(tmp_path / "c.json").warnings


def test_what_the_file_cannot_hold_is_refused(tmp_path):
    markov = Lattice.markov([{"inflow": [0, 90]}] * 3, [np.array([[0.9, 0.1], [0.2, 0.8]])] * 2)
    problem, path = sddp.Problem(two_lakes(), markov), tmp_path / "cuts.json"
    with pytest.raises(InputError, match="stage 0 has 2 Markov nodes"):
        problem.train(2, workers=1).write_cuts(path)
    assert not list(tmp_path.iterdir())
    early = sddp.Problem(two_lakes(early=True), INFLOWS)
    early.train(2, workers=1).write_cuts(path)
    for reader, message in ((problem, "Markov nodes"), (early, "takes first")):
        with pytest.raises(InputError, match=message):
            reader.read_cuts(path)


def stages(*nodes, **changes):
    cut = {"intercept": 0, "coefficients": {"upper": -1, "lower": -1}} | changes
    return json.dumps([{"node": str(node), "single_cuts": [cut]} for node in nodes])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stages(1, 2, 3)[:-9], "not valid JSON"),
        ("", "not valid JSON"),
        ('{"node": "1"}', "not a cut file"),
        ('[{"node": "1"}]', "needs `node` and `single_cuts`"),
        ('[{"node": "1", "single_cuts": [], "multi_cuts": [{}]}]', "multi-cuts"),
        ('[{"node": "1", "single_cuts": [7]}]', "cut 1: expected `intercept`"),
        (stages(1, 3), "stage 2 of 3 is missing"),
        (stages(1, 2, 3, 4), "has a node 4"),
        (stages(1, 2, 2), "2 is given twice"),
        (stages(1, 2, 3, intercept=float("nan")), "node 1, cut 1: found NaN"),
        (stages(1, 2, 3, intercept=10**400), "expected a finite number"),
        (stages(1, 2, 3, state={"upper": None, "lower": 0}), "found null"),
        (
            stages(1, 2, 3, coefficients={"upper": 1, "low": 1}),
            r"lacks \['lower'\] and has \['low'\]",
        ),
    ],
)
def test_a_faulty_file_is_named_with_the_cause(tmp_path, text, message):
    (path := tmp_path / "cuts.json").write_text(text)
    with pytest.raises(InputError, match=f"cuts.json.*{message}"):
        exchange.read(sddp.Problem(two_lakes(), INFLOWS).compiled, path)
