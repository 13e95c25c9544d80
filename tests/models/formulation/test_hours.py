"""Hours in order, travel time, ramping, and the numbers that depend on the time of day."""

import numpy as np
import pandas as pd
import pytest

from lattice import Lattice
from models import (
    Block,
    Channel,
    Demand,
    EndValue,
    Hours,
    Market,
    Profile,
    Reservoir,
    Scaled,
    Shedding,
    Spliced,
    Station,
    System,
    Thermal,
)
from tests.models.one_lake import PLANT, START, WEEK, lake, series, solve
from tests.models.real_rivers import SKELLEFTE_START, skellefte_week

HOUR = 0.0036  # million m³ at 1 m³/s
DAY = {"step": "day"}
CLOCK = [Block("peak", days="Mon-Fri", clock=(8, 20)), Block("rest", clock=(0, 24))]


def hourly(values, start=START):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h"), dtype=float)


def by_hour(study, quantity, component):
    table = study.simulate(1, by_block=True).hourly(quantity)
    return table[table["component"] == component].sort_values("time")["value"].tolist()


def plant(**options):
    return Station("plant", "lake", **{"max_flow": 10, "energy": 1.0} | options)


def two_steps(**travel):
    """Only the lower station makes power, and it has nowhere to keep water."""
    return [
        lake(),
        Channel("river", "lake", "pond", max_flow=10, **travel),
        Reservoir("pond", 0, 0),
        Station("plant", "pond", max_flow=100, energy=1.0),
    ]


@pytest.mark.parametrize(
    ("options", "revenue"),
    [({"delays": False}, 22_354_926.11), ({}, 22_915_984.06), ({"ramp": 0.2}, 22_874_110.31)],
    ids=["no delays", "delays", "ramps"],
)
def test_skellefte(data, options, revenue):
    plan = skellefte_week(data, **options).plan(1, SKELLEFTE_START)
    assert plan.problem.solve_tree().value == pytest.approx(revenue, rel=1e-6)


def test_a_pond_overflows_in_the_cheap_hours():
    prices = hourly([10] * 20 + [100] * 4)
    study = solve(lake(0, capacity=8 * HOUR, inflow=1), PLANT, Market(prices), Hours(1), **DAY)
    assert study.bound == pytest.approx(3.6 * (12 * 10 + 12 * 100))
    decision = study.hourly_decision().query("quantity == 'storage'")
    assert decision["time"].tolist() == prices.index.tolist()
    assert decision["value"].iloc[19] == pytest.approx(8 * HOUR)


def test_a_delay_splits_the_water_between_the_two_nearest_periods():
    river = two_steps(delay=2.25, flow_before=4)
    study = solve(river, Market(50), Hours(1), **DAY)
    assert by_hour(study, "release", "plant")[:4] == pytest.approx([4, 4, 0.25 * 4 + 0.75 * 10, 10])


@pytest.mark.parametrize("hours", [Hours(6), Hours(6, stages=1), ()])
@pytest.mark.parametrize("delay", [6, 30, 60])
def test_water_arrives_across_stages_and_keeps_its_worth(hours, delay):
    river = two_steps(delay=delay, flow_before=4, min_flow=10)
    study = solve(river, Market(50), EndValue(20), hours, stages=4, **DAY)
    sold = 4 * delay + 10 * (96 - delay)
    assert 24 * sum(series(study, "release", "plant")) == pytest.approx(sold)
    assert series(study, "in transit", "river")[-1] == pytest.approx(10 * delay * HOUR)
    kept = 100 + (4 * delay - sold) * HOUR
    assert study.bound == pytest.approx(3.6 * 50 * sold + 20e3 * kept)


def test_a_short_delay_needs_no_state_without_hours():
    assert solve(two_steps(delay=16), Market(50)).policy.states == ("lake", "pond")


def test_a_plan_by_the_hour_ends_on_a_weekly_study():
    river = [*two_steps(delay=5, min_flow=10), Market(50)]
    weekly = System(river, EndValue(20)).solve(3, START, explore=0.0)
    first = solve(river, Hours(12), end=weekly)
    # What is on its way is sold a week later, so nothing is lost by the delay.
    assert first.bound == pytest.approx(weekly.bound)


def test_all_states_can_be_carried_into_the_next_plan():
    study = solve(two_steps(delay=6, min_flow=10), Market(50), Hours(6), **DAY)
    states = study.simulate(1).end_states().drop(columns="node").iloc[0]
    assert states["river in transit"] == pytest.approx(60 * HOUR)
    assert study.simulate(1, levels=states).mean == pytest.approx(3.6 * 50 * 240)


@pytest.mark.parametrize("stages", [1, 2])
def test_a_ramp_holds_from_the_flow_before_and_across_stages(stages):
    prices = hourly([50] * 24 * stages)
    study = solve(
        lake(), plant(ramp=0.25, flow_before=1), Market(prices), Hours(2), stages=stages, **DAY
    )
    climb = np.minimum(1 + 0.5 * np.arange(1, 12 * stages + 1), 10)
    assert by_hour(study, "release", "plant") == pytest.approx(climb)


def test_a_soft_ramp_is_broken_where_that_pays():
    study = solve(lake(), plant(ramp=1, ramp_penalty=2, flow_before=0), Market(50), Hours(1), **DAY)
    assert study.bound == pytest.approx(24 * 36 * 50 - 2 * 9)
    assert study.simulate(1).slacks["quantity"].tolist() == ["ramp excess"]


@pytest.mark.parametrize("stages", [1, 3])
def test_a_final_level_is_kept(stages):
    study = solve(lake(50, final=49), PLANT, Market(50), stages=stages)
    assert study.bound == pytest.approx(50e3)


def test_a_final_level_out_of_reach_is_charged_or_warned_of():
    assert solve(lake(1, final=3, shortfall_penalty=0.1), PLANT, Market(50)).bound == pytest.approx(
        -2e5
    )
    with pytest.warns(UserWarning, match="'lake' ends below its `final`"):
        solve(lake(1, final=3), PLANT, Market(50), stages=2).simulate(1)


def test_a_soft_minimum_level_is_charged_by_the_time_spent_below_it():
    low = lake(0, inflow=1 / HOUR, capacity=100, min_level=12, shortfall_penalty=1.0)
    study = solve(low, plant(max_flow=0), Market(1), Hours(6), **DAY)
    assert study.bound == pytest.approx(-6e6 / 4)


def test_a_stations_minimum_flow_may_be_spilled():
    study = solve(lake(), plant(min_flow=3), Market(-5), EndValue(10))
    assert series(study, "spill", "plant") == pytest.approx([3])
    short = solve(lake(WEEK), plant(min_flow=3, shortfall_penalty=0.1), Market(0))
    assert short.bound == pytest.approx(-2 * WEEK * 1e5)


def test_a_pond_has_no_state_and_still_fills_and_empties():
    pond = Reservoir("pond", 12 * HOUR, 0, 1, pond=True)
    parts = [
        lake(0),
        Channel("in", "lake", "pond"),
        pond,
        Station("plant", "pond", max_flow=9, energy=1),
    ]
    study = solve(
        parts, Market(Profile([10] * 20 + [100] * 4)), Hours(1, stages=1), stages=2, **DAY
    )
    assert study.policy.states == ("lake",)
    assert study.bound == pytest.approx(3.6 * (8 * 10 + 16 * 100 + 24 * 25))


def test_outages_take_their_share_from_the_first_day_to_the_last():
    outages = [("2025-01-08", "2025-01-14", 0.5), ("2025-01-14", "2025-01-14")]
    station = Station("plant", "lake", curve=[(4, 16), (10, 34)], outages=outages)
    study = solve(lake(), station, Market(50), Hours(24, stages=1), stages=2)
    assert by_hour(study, "generation", "plant") == pytest.approx([34] * 2 + [17] * 5)
    assert series(study, "generation", "plant")[1] == pytest.approx(34 * 5.5 / 7)


def test_blocks_by_the_clock_are_filled_from_hourly_prices():
    prices = hourly(np.random.default_rng(0).uniform(10, 90, 336))
    study = solve(lake(), PLANT, Market(prices), CLOCK, stages=2)
    peak = (prices.index.day_of_week < 5) & (prices.index.hour >= 8) & (prices.index.hour < 20)
    means = prices[peak].to_numpy().reshape(2, 60).mean(axis=1)
    assert series(study, "price", "grid", "peak") == pytest.approx(means)
    assert study.bound == pytest.approx(36 * prices.sum())


def test_known_hours_are_spliced_to_a_shape_times_a_random_price():
    shape = Profile.of(hourly(np.tile([1] * 12 + [3] * 12, 14)))
    price = Spliced(hourly([70] * 30), Scaled("price", shape))
    lattice = Lattice.independent([{"price": [40]}, {"price": [20, 60]}])
    study = solve(lake(), PLANT, Market(price), CLOCK, Hours(1, stages=1), stages=lattice)
    assert by_hour(study, "price", "grid")[28:38] == pytest.approx([70] * 2 + [20] * 6 + [60] * 2)
    assert study.bound == pytest.approx(36 * (30 * 70 + 6 * 20 + 12 * 60 + (120 + 168) * 40))
    prices = study.simulate(1).prices
    assert prices.groupby("date")["block"].agg(set).tolist() == [{"all"}, {"all", "peak", "rest"}]


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("zoned", [True, False])
@pytest.mark.parametrize("step", ["h", "15min"])
def test_days_of_23_and_25_hours_are_ordinary(day, zoned, step):
    times = pd.date_range(day, f"{day} 23:59", freq=step, tz="Europe/Oslo")
    prices = pd.Series(times.hour + 1.0, times if zoned else times.tz_localize(None))
    study = System(lake(), PLANT, Market(prices), Hours(1)).solve(1, day, "day", iterations=1)
    found = by_hour(study, "price", "grid")
    assert found[:2] + found[3:] == pytest.approx([1, 2, *range(4, 25)])


def test_evaporation_in_mm_follows_the_area():
    cone = [(height**2, height) for height in np.linspace(0, 10, 41)]
    study = solve(lake(50, elevation=cone, evaporation_mm=5), PLANT, Market(0), EndValue(1))
    assert series(study, "storage", "lake") == pytest.approx([50 - 0.035 * 2 * 50**0.5], abs=0.035)
    box = solve(
        lake(50, elevation=[(0, 0), (100, 5)], evaporation_mm=5), PLANT, Market(0), EndValue(1)
    )
    assert series(box, "storage", "lake") == pytest.approx([50 - 0.035 * 20])


def test_a_station_stands_still_or_runs_at_its_least_flow():
    prices = hourly([50, 40] + [1] * 22)
    study = solve(lake(12 * HOUR), plant(min_running_flow=5), Market(prices), Hours(1), **DAY)
    assert study.policy.relaxed
    assert study.bound == pytest.approx(3.6 * (10 * 50 + 2 * 40))
    assert study.hourly_decision().query("quantity == 'release'")["value"][
        :2
    ].tolist() == pytest.approx([7, 5])
    assert study.simulate(1).mean == pytest.approx(3.6 * (7 * 50 + 5 * 40))


def test_a_thermal_plant_is_off_or_makes_its_least_power():
    gas = Thermal("gas", 50, 60, min_running_power=20)
    study = solve(
        lake(), PLANT, Demand(40), gas, Shedding("cut", 900), EndValue(10), Hours(12), **DAY
    )
    assert by_hour(study, "generation", "gas") == pytest.approx([20, 20])
