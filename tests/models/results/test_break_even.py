"""Break-even prices and bids, against closed forms and against the decision itself."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from models import (
    Bus,
    Channel,
    Demand,
    EndValue,
    Hours,
    Junction,
    Line,
    Market,
    Pump,
    Reservoir,
    Scaled,
    Shedding,
    Station,
    Sum,
    System,
    Thermal,
)
from models.results.break_even import planned_prices
from sddp import InputError
from tests.models.one_lake import PLANT, START, lake, solve
from tests.models.rivers import DAYS, random_river

WATER = EndValue(0.04, per="m3")
UPPER = [lake(50), Station("upper", "lake", "intake", max_flow=20, energy=0.5), Junction("intake")]


def steps(study, name, **given):
    rows = study.break_even(**given).query("component == @name")
    return rows[["price", "max_flow"]].to_numpy().tolist()


def flow_at(table, name, price):
    rows = table[table["component"] == name]
    rows = rows[np.where(rows["kind"] == "pump", rows["price"] > price, rows["price"] < price)]
    return rows["max_flow"].iloc[-1] if len(rows) else 0.0


def lower(**options):
    return Station("lower", "intake", energy=0.5, **{"max_flow": 20} | options)


def test_a_cascade_with_a_curve_and_a_pump():
    study = solve(
        [Reservoir("top", 100, 50), Reservoir("low", 100, 50), Junction("weir")],
        Station("upper", "top", "low", curve=[(4, 14.4), (9, 28.8)], cost=2),
        Pump("pump", "low", "top", max_flow=2, energy=1.25),
        Station("middle", "low", "weir", max_flow=10, energy=0.3),
        Station("lower", "weir", max_flow=20, energy=0.5, cost=1),
        [EndValue(v, reservoir=n, per="m3", name=n) for n, v in {"top": 0.09, "low": 0.04}.items()],
        Market(45),
    )
    table = study.break_even().set_index(["component", "segment"])
    together = (40 + 0.5 * 1) / 0.8
    assert table["price"].to_dict() == pytest.approx(
        {
            ("upper", 1): 50 / 1.0 + 2,
            ("upper", 2): 50 / 0.8 + 2,
            ("middle", 1): together,
            ("lower", 1): together,
            ("lower", 2): 40 / 0.5 + 1,  # on water that the station above spills
            ("pump", 1): 50 / 1.25,
        }
    )
    assert table.loc["upper", ["energy", "max_flow", "max_power"]].to_numpy() == pytest.approx(
        np.array([[1.0, 4, 14.4], [0.8, 9, 28.8]])
    )


@pytest.mark.parametrize(
    ("below", "right"),
    [
        (lower(max_flow=10), [[40, 10], [80, 20]]),
        (lower(outages=[(START, "2025-01-12")]), [[80, 20]]),
        ([lower(), Channel("fish", "intake", min_flow=3, max_flow=3)], [[0, 3], [40, 20]]),
    ],
    ids=["bottleneck", "outage", "minimum flow"],
)
def test_what_lies_below_moves_a_stations_steps(below, right):
    assert np.allclose(steps(solve(UPPER, below, Market(60), WATER), "upper"), right)


def test_a_station_that_must_run_or_cannot_has_a_row_that_says_so():
    forced = Station("plant", "lake", max_flow=10, energy=1, min_flow=2, max_spill=0)
    idle = Station("idle", "lake", max_flow=10, energy=1, outages=[(START, "2025-01-12")])
    study = solve(lake(50), forced, idle, Market(60), WATER)
    assert np.allclose(steps(study, "plant"), [[-math.inf, 2], [40, 10]])
    assert np.allclose(steps(study, "idle"), [[math.nan, 0]], equal_nan=True)


@pytest.mark.parametrize(
    "power",
    [
        [Demand(30), Thermal("gas", 30, 70), Shedding("shed", 500)],
        [Demand(5), Market(30), Bus("grid", surplus=True)],
        [Market(45, max_sale=1, max_purchase=0, name="contract"), Market(30)],
        [Market(30, max_purchase=0), Market(32, max_sale=0, name="purchase")],
    ],
    ids=["no market", "surplus", "contract", "spread"],
)
def test_any_power_side_gives_the_waters_own_price(power):
    assert steps(solve(lake(50), PLANT, power, WATER), "plant")[-1] == pytest.approx([40, 10])


def test_a_contract_that_is_alone_on_its_bus_keeps_its_price():
    study = solve(
        [lake(50), Station("plant", "lake", max_flow=10, energy=1, bus="north"), WATER],
        [Bus("north"), Bus("south"), Line("link", "north", "south", 9)],
        [
            Market(30, max_sale=20, max_purchase=0, bus="north", name="contract"),
            Market(60, bus="south"),
        ],
    )
    assert np.allclose(steps(study, "plant"), [[40, 2.5]])


def test_observed_values_and_levels_count():
    plant = Station("plant", "lake", max_flow="limit", energy=1, cost="fee")
    outcomes = Lattice.independent([{"fee": [0, 20], "limit": [10, 4]}])
    study = solve(lake(50), plant, Market(30), WATER, stages=outcomes)
    assert np.allclose(steps(study, "plant"), [[40, 5], [60, 7]])  # as means of the outcomes
    assert np.allclose(steps(study, "plant", observed={"fee": 20, "limit": 4}), [[60, 4]])
    assert np.allclose(steps(study, "plant", levels={"lake": 0.6048}), [[40, 0.5], [60, 1]])


def test_head_is_that_of_the_levels_given():
    station = Station("plant", "lake", max_flow=0.01, efficiency=0.9, tailwater=100)
    high = Reservoir("lake", 1000, 500, elevation=[(0, 300), (1000, 400)])
    study = solve(
        high, station, Market("price"), WATER, stages=Lattice.independent([{"price": [10]}])
    )
    for level, head in ((500, 250), (900, 290)):
        (price,) = study.break_even(levels={"lake": level})["price"]
        assert price == pytest.approx(40 / (9.81e-3 * 0.9 * head / 3.6), rel=1e-4)
        decision = study.decision({"price": 1.001 * price}, {"lake": level})
        assert decision.query("quantity == 'release'")["value"].item() == pytest.approx(0.01)


def test_a_hooks_whole_units_count():
    def all_or_nothing(m, view):
        m.on = pyo.Var(within=pyo.Binary)
        m.whole = pyo.Constraint(expr=view["release", "plant"] == 10 * m.on)

    plant = Station("plant", "lake", curve=[(5, 18), (10, 27)])
    study = solve(lake(50), plant, Market(30), WATER, hook=all_or_nothing)
    assert study.policy.relaxed
    assert np.allclose(steps(study, "plant"), [[40 / 0.75, 10]])


def test_the_reports_price_is_that_of_the_planned_release():
    """The second million m³ that is used is worth 50, and the station's best point is wide."""
    ending = EndValue(curve=[(48e3, 90), (49e3, 50), (1e6, 20)])
    study = solve(lake(50), PLANT, Market(60), ending)
    assert study.break_even()["price"].tolist() == pytest.approx([20, 50, 90])
    assert planned_prices(study, study.break_even())["plant"] == pytest.approx(50)


def weather(seed):
    rain = Lattice.independent([{"rain": [3, 9][: 1 + seed % 2]}] + [{"rain": [1, 8]}] * (DAYS - 1))
    if seed % 3:
        return rain * Lattice.independent([{"price": [40]}] + [{"price": [30, 60]}] * (DAYS - 1))
    stay = [[[0.8, 0.2], [0.3, 0.7]]] * (DAYS - 1)
    return rain * Lattice.markov([{"price": [30, 60]}] * DAYS, stay)


@pytest.mark.parametrize("seed", [*range(8), 59, 99])
def test_the_tables_flow_is_the_decisions_at_any_price(seed):
    risk = sddp.MeanCVaR(0.4, 0.3) if seed % 5 == 0 else None
    study = System(random_river(seed)).solve(
        weather(seed), START, "day", iterations=30, risk=risk, workers=1
    )
    table = study.break_even()
    for price in np.random.default_rng(seed).uniform(-10, 110, 6):
        decision = study.decision({"price": price}).query("block == 'all'")
        flows = decision[decision["quantity"].isin(["release", "flow"])].set_index("component")
        for name in table["component"].unique():
            assert flow_at(table, name, price) == pytest.approx(flows["value"][name], abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_bids_rise_and_sell_what_the_decision_would(seed):
    days = pd.date_range(START, periods=14)
    day = pd.Series(days == days[1], days, float)
    price = Sum(Scaled("price", 1 - day), Scaled("bid", day))
    lattice = Lattice.independent([{"rain": [0.7], "price": [40], "bid": [45]}] * 2)
    river = random_river(seed, price, Hours(6, stages=1), head=False)
    study = System(river).solve(lattice, START, iterations=20, workers=1)
    bids = study.bids().pivot(index="time", columns="price", values="sale")
    assert list(bids.index) == list(pd.date_range(days[1], periods=24, freq="h"))
    assert (bids.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    for point in bids.columns[:: 1 + len(bids.columns) // 4]:
        sale = study.hourly_decision({"bid": point}).query("quantity == 'sale'").set_index("time")
        assert bids[point].mean() == pytest.approx(sale["value"].loc["2025-01-07"].mean(), abs=1e-4)


@pytest.mark.parametrize(("step", "length", "rows"), [("day", 0.25, 96), ("week", 8, 24)])
def test_bids_by_hand(step, length, rows):
    study = solve(
        UPPER, lower(max_flow=10), Market(60), WATER, Hours(length, stages=2), stages=2, step=step
    )
    bids = study.bids().pivot(index="time", columns="price", values="sale")
    assert (len(bids), bids.index[0]) == (rows, pd.Timestamp("2025-01-07"))
    assert bids.columns.tolist() == [39.99, 40.01, 79.99, 80.01]
    assert np.allclose(bids, [0, 36, 36, 54])
    given = study.bids(START, [100, 10]).pivot(index="time", columns="price", values="sale")
    assert np.allclose(given, [0, 54])


@pytest.mark.parametrize(
    ("power", "arguments", "message"),
    [
        ([Market(60)], (), "needs Hours"),
        ([Demand(1), Hours(24)], (), "has none"),
        ([Market(60), Hours(24, stages=1)], ("2025-01-13",), "to 2025-01-12; got 2025-01-13"),
        ([Market(60), Hours(24)], (None, [1, math.nan]), "prices is a list"),
        ([Market(60), Hours(24)], (None, 500), "200"),
    ],
)
def test_bids_that_cannot_be_made_say_why(power, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(lake(), PLANT, power, stages=2).bids(*arguments)
