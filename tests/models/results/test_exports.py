import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from lattice import Lattice
from models import (
    Channel,
    Demand,
    EndValue,
    Hours,
    Junction,
    Market,
    Pump,
    Reservoir,
    Scaled,
    Station,
    System,
    Thermal,
)
from sddp.policy.binding import binding_cuts
from tests.models.one_lake import PLANT, START, WEEK, lake, solve
from tests.models.rivers import random_river


def worth(**per_m3):
    return [EndValue(v, reservoir=name, per="m3", name=name) for name, v in per_m3.items()]


def cascade(price, top=0.09, low=0.04):
    """Below the low lake, two stations stand in a row."""
    return [
        Reservoir("top", 100, 50),
        Reservoir("low", 100, 50),
        Junction("weir"),
        Station("upper", "top", "low", curve=[(4, 14.4), (9, 28.8)], cost=2),
        Pump("pump", "low", "top", max_flow=2, energy=1.25),
        Station("middle", "low", "weir", max_flow=10, energy=0.3),
        Station("lower", "weir", max_flow=20, energy=0.5, cost=1),
        Market(price),
        worth(top=top, low=low),
    ]


@pytest.fixture(scope="module")
def two_lakes():
    system = System(
        Reservoir("top", 14, 7, "rain"),
        Reservoir("low", 8, 3, Scaled("rain", 0.3)),
        Station("upper", "top", "low", max_flow=9, energy=1.0),
        Station("lower", "low", max_flow=14, energy=0.6),
        Market("price"),
    )
    stages = [{"price": [46, 34]}] + [{"price": [price, 0.6 * price]} for price in (55, 35, 60, 48)]
    prices = Lattice.markov(stages, [[[0.8, 0.2], [0.3, 0.7]]] * 4)
    rain = Lattice.independent([{"rain": [4]}] + [{"rain": [1, 4, 9]}] * 4)
    return system.solve(prices * rain, START, interest=0.3, iterations=150)


def test_cuts_read_into_a_program_of_one_week_give_the_same_decision(two_lakes):
    bounds = []
    for (_, price), rows in two_lakes.cuts().groupby(["node", "node_price"]):
        cuts = rows.pivot(index="cut", columns="state", values=["height", "slope", "reference"])
        slopes, references = (cuts[part][["top", "low"]] for part in ("slope", "reference"))
        # The columns are the two end volumes, two releases, two spills and the future.
        found = linprog(
            [0, 0, *(-price * 168 * 3.6 * np.array([1.0, 0.6])), 0, 0, -1],
            np.column_stack([-slopes, np.zeros((len(cuts), 4)), np.ones(len(cuts))]),
            cuts["height", "top"] - (slopes * references).sum(axis=1),
            [[1, 0, WEEK, 0, WEEK, 0, 0], [0, 1, -WEEK, WEEK, -WEEK, WEEK, 0]],
            [7 + 4 * WEEK, 3 + 1.2 * WEEK],
            [(0, 14), (0, 8), (0, 9), (0, 14), (0, None), (0, None), (None, None)],
        )
        ours = two_lakes.decision({"price": price}).query("quantity == 'release'")["value"]
        assert ours.tolist() == pytest.approx(found.x[2:4], abs=1e-4)
        bounds.append(-found.fun)
    assert np.mean(bounds) == pytest.approx(two_lakes.bound, rel=1e-8)


def future_by(rows, points):
    cuts = rows.pivot(index="cut", columns="state", values=["height", "slope", "reference"])
    slopes, references = (cuts[part][points.columns].to_numpy() for part in ("slope", "reference"))
    offsets = cuts["height"].iloc[:, 0].to_numpy() - (slopes * references).sum(axis=1)
    return (offsets + points.to_numpy() @ slopes.T).min(axis=1)


def test_a_later_dates_cuts_are_the_whole_future_and_each_binds(two_lakes):
    points = pd.DataFrame(
        np.random.default_rng(0).random((500, 2)) * [14, 8], columns=["top", "low"]
    )
    rows = two_lakes.cuts("2025-01-15").query("node == 1")
    assert set(rows["unit"]) == {"million m³"}
    assert rows["cut"].nunique() < two_lakes.policy.iterations / 2
    assert future_by(rows, points) == pytest.approx(two_lakes.policy.future_values(1, points, 1))
    references = rows.pivot(index="cut", columns="state", values="reference")
    assert future_by(rows, references) == pytest.approx(rows.groupby("cut")["height"].first())


def test_cuts_of_a_cost_and_of_an_end_value_count_water_as_worth_something():
    ending = EndValue(curve=[(2e4, 60), (5e4, 20)])
    study = solve(lake(30), PLANT, Demand(10), Thermal("gas", 10, 70), ending, stages=2)
    points = pd.DataFrame({"lake": [0, 10, 30, 80]})
    assert future_by(study.cuts("2025-01-13"), points) == pytest.approx([0, 6e5, 14e5, 18e5])
    used = 10 * 168 / 1e3
    after = future_by(study.cuts(), pd.DataFrame({"lake": [30 - used]}))
    assert after == pytest.approx([-study.bound]) == [12e5 + 2e4 * (10 - 2 * used)]


@pytest.mark.parametrize("states", [1, 2, 4, 5])
def test_the_cuts_that_can_bind_are_those_that_a_program_for_each_finds(states):
    random = np.random.default_rng(states)
    slopes = random.normal(size=(states, 40))
    cuts = np.vstack([-(slopes**2).sum(axis=0) / 2 - random.exponential(0.1, 40), slopes])
    box = np.full(states, -1.0), np.full(states, 1.0)
    kept, _ = binding_cuts(np.hstack([cuts, cuts[:, :5]]), *box, np.zeros((1, states)))
    binds = []
    for cut in range(40):
        others = np.delete(cuts, cut, axis=1)
        rows = np.column_stack([others[1:].T, -np.ones(39)])
        limits = [(-1, 1)] * states + [(None, None)]
        found = linprog([*-cuts[1:, cut], 1], rows, -others[0], bounds=limits)
        binds.append(cuts[0, cut] - found.fun > 1e-7)
    assert 1 < sum(binds) < 40
    assert sorted(kept[0]) == sorted(cuts[0, binds])


def test_shop_gets_local_values_against_the_plant_below():
    side = [Reservoir("side", 10, 5), Channel("tunnel", "side", "top", max_flow=1), worth(side=0.1)]
    local = solve(*cascade(30), *side).shop_inputs().energy_value_input
    assert local.to_dict() == pytest.approx({"top": 50, "low": 40 / 0.8, "side": 60})


def test_shop_gets_one_series_of_cuts_for_each_price(two_lakes):
    found, point = two_lakes.shop_inputs(), {"top": 6.0, "low": 2.5}
    assert [series.name for series in found.rhs] == [34, 46]
    for level, node in enumerate((1, 0)):
        slopes = {name: found.water_value_input[name][level] for name in point}
        rises = sum(s.to_numpy() * (point[name] - s.index.to_numpy()) for name, s in slopes.items())
        future = two_lakes.policy.future_values(0, point, node)
        assert [(found.rhs[level] + rises).min()] == pytest.approx(future)


def test_shop_gets_the_value_at_the_stages_end():
    """The lake spills for half of the week, when its water is worth nothing."""
    days = pd.date_range(START, periods=14)
    flood = pd.Series(np.where(days < days[4], 30.0, 0.0), days)
    full = lake(20, capacity=20, inflow=flood)
    study = solve(full, PLANT, Market(60), Hours(24, stages=1), EndValue(50), stages=2)
    assert study.shop_inputs().energy_value_input["lake"] == pytest.approx(50)


@pytest.mark.parametrize("seed", range(8))
def test_one_stage_that_ends_on_shops_cuts_has_the_studys_value(seed):
    river = random_river(seed, head=False)
    first, later = {"rain": [4], "price": [50]}, {"rain": [1, 8], "price": [60, 30]}
    study = System(river).solve(
        Lattice.independent([first] + [later] * 3), START, "day", iterations=30
    )
    shop = study.shop_inputs()

    def ending(m, view):
        m.future, m.rows = pyo.Var(), pyo.ConstraintList()
        for cut, height in enumerate(shop.rhs[0]):
            rises = (
                slopes.iloc[cut] * (view["storage", name] - slopes.index[cut])
                for name, (slopes,) in shop.water_value_input.items()
            )
            m.rows.add(m.future <= height + sum(rises))
        view.add_cost(-m.future)
        for block in view.hours if len(study.policy.states) > len(shop.water_value_input) else ():
            for quantity in ("release", "spill"):  # which hold the other states as planned
                m.rows.add(
                    pyo.inequality(
                        -1e-7,
                        view[quantity, "upper", block] - flows[quantity, "upper", block],
                        1e-7,
                    )
                )

    flows = study.decision().set_index(["quantity", "component", "block"])["value"]
    parts = [part for part in river if not isinstance(part, EndValue)]
    stages = Lattice.independent([first, {"rain": [0], "price": [0]}])
    alone = System(parts, hook=lambda m, view: None if view.stage.index else ending(m, view))
    stage = alone.solve(stages, START, "day", discount=[1e-12, 1], iterations=1, explore=0)
    assert stage.bound == pytest.approx(study.bound, rel=1e-6)


def test_with_very_many_states_only_repeated_cuts_are_dropped():
    cuts, box = np.random.default_rng(0).normal(size=(41, 9)), (np.zeros(40), np.ones(40))
    kept, references = binding_cuts(np.hstack([cuts, cuts]), *box, np.zeros((1, 40)))
    assert (kept.tolist(), references.shape) == (cuts.tolist(), (9, 40))
