"""Each component against an answer worked out by hand."""

import pyomo.environ as pyo
import pytest

from lattice import Lattice
from models import (
    Block,
    Bus,
    Channel,
    Demand,
    Junction,
    Line,
    Market,
    Pump,
    Renewable,
    Reservoir,
    Scaled,
    Seasonal,
    Shedding,
    Station,
    Sum,
    System,
    Thermal,
    energy_reservoir,
    merge_reservoirs,
    run_of_river,
)
from tests.models.one_lake import PLANT, START, WEEK, lake, series, solve


def test_scarce_water_goes_to_the_efficient_part_of_a_curve():
    station = Station("plant", "lake", curve=[(5, 20), (10, 30)])
    assert series(
        solve(lake(12 * WEEK), station, Market([50, 60]), stages=2), "release", "plant"
    ) == pytest.approx([5, 7])
    capped = Station("plant", "lake", curve=[(5, 20), (10, 30)], capacity=24)
    assert series(solve(lake(), capped, Market(50)), "release", "plant") == pytest.approx([7])


def test_a_pump_buys_by_night_and_sells_by_day():
    study = solve(
        lake(0),
        Reservoir("pool", 50, 50),
        Station("plant", "lake", "pool", max_flow=10, energy=1.0),
        Pump("pump", "pool", "lake", max_flow=4, energy=1.25),
        Channel("out", "pool"),
        Block("day", share=0.5),
        Block("night", share=0.5),
        Market({"day": 80, "night": 20}, max_purchase=100),
    )
    # Pumping by day would lose money, and the lake balances only over the week.
    assert study.bound == pytest.approx(84 * 4 * 3.6 * (80 - 1.25 * 20))
    assert series(study, "pumping", "pump", "night") == pytest.approx([18])


def test_a_junction_cannot_save_water_for_the_peak():
    parts = [lake(0), Channel("out", "lake"), Block("day", share=0.5), Block("night", share=0.5)]
    parts += [Junction("weir", inflow=4), Station("plant", "weir", max_flow=10, energy=1.0)]
    assert solve(parts, Market({"day": 80, "night": 20})).bound == pytest.approx(84 * 4 * 3.6 * 100)


def test_soft_flow_limits_are_paid_for_and_reported():
    river = Channel(
        "river", "lake", min_flow=3, max_flow=5, shortfall_penalty=0.1, excess_penalty=0.01
    )
    dry = solve(lake(0, inflow=1), river, Market(50))
    assert dry.bound == pytest.approx(-2 * WEEK * 1e6 * 0.1)
    assert dry.simulate(1).slacks[["quantity", "value", "unit"]].values.tolist() == [
        ["flow shortfall", pytest.approx(2), "m³/s"]
    ]
    assert solve(lake(inflow=9), river, Market(50)).bound == pytest.approx(-4 * WEEK * 1e6 * 0.01)


def test_a_seasonal_level_holds_in_the_stages_that_end_inside_it():
    limit = Seasonal({"01-15": 95, "01-25": 0})
    study = solve(lake(min_level=limit, shortfall_penalty=1), PLANT, Market([60, 50, 40]), stages=3)
    assert series(study, "storage", "lake") == pytest.approx([95, 95, 95 - 10 * WEEK])


@pytest.mark.filterwarnings("ignore:.*runs dry")
def test_evaporation_takes_water_until_the_lake_is_empty():
    study = solve(lake(3 * WEEK, evaporation=2), PLANT, Market(50), stages=2)
    assert series(study, "release", "plant") == pytest.approx([0, 0])
    assert sum(series(study, "missing water", "lake")) == pytest.approx(1)


def test_contingent_storage_is_used_only_where_it_pays():
    tranches = [(1, 0.02), (5, 0.08)]
    study = solve(lake(0, contingent=tranches), PLANT, Market(50))
    assert study.bound == pytest.approx(1e6 * (0.05 - 0.02))
    assert series(study, "storage", "lake") == pytest.approx([-1])


def test_the_merit_order_sets_the_price():
    supply = [Thermal("gas", 30, 70), Renewable("wind", "wind"), Shedding("cut", 500, share=0.5)]
    wind = Lattice.independent([{"wind": [200, 50, 10]}])
    study = System(lake(), PLANT, Demand(100), supply).solve(wind, START)
    assert study.bound == pytest.approx(168 * (0 + 14 * 70 + 30 * 70 + 24 * 500) / 3)
    price = study.decision().query("quantity == 'price'").iloc[0]
    assert [price["low"], price["value"], price["high"]] == pytest.approx([0, 190, 500])
    assert study.decision({"wind": 50}).query("quantity == 'price'")[
        "value"
    ].item() == pytest.approx(70)


def test_half_of_a_lines_loss_falls_at_each_end():
    study = solve(
        lake(),
        Channel("out", "lake"),
        [
            Bus("north"),
            Bus("south"),
            Line("link", "south", "north", 200, losses=[(50, 0.02), (200, 0.1)]),
        ],
        Thermal("coal", 500, 10, bus="north"),
        Demand(50 * 0.99 + 20 * 0.95, bus="south"),
    )
    assert study.bound == pytest.approx(168 * 10 * (50 * 1.01 + 20 * 1.05))
    assert series(study, "price", "south") == pytest.approx([10 * 1.05 / 0.95])
    assert series(study, "transfer", "link") == pytest.approx([-70])


def test_a_hook_adds_constraints_and_costs():
    def hook(model, view):
        model.cap = pyo.Constraint(expr=view["release", "plant"] <= 4)
        view.add_cost(sum(view.hours.values()) * 5 * view["generation", "plant"])

    assert solve(lake(), PLANT, Market(50), hook=hook).bound == pytest.approx(168 * 14.4 * 45)


def test_a_reservoir_in_energy():
    store = energy_reservoir("lake", capacity=5000, initial=1000, inflow=10, max_power=100)
    assert solve(store, Market(50)).bound == pytest.approx(50 * (1000 + 168 * 10))


def test_committing_thermal_output_first_costs_what_the_newsvendor_says():
    system = System(
        lake(0, inflow="rain"),
        PLANT,
        Bus("grid", surplus=True),
        Demand(36),
        Thermal("gas", 50, 70),
        Shedding("cut", 100),
    )
    rain = Lattice.independent([{"rain": [0, 5, 10]}])
    assert system.solve(rain, START).bound == pytest.approx(168 * 70 * 18)
    # Even the first MW is needed only two times in three, which saves 66.7 and costs 70.
    assert system.solve(rain, START, decide_first=True).bound == pytest.approx(168 * 100 * 18)


def test_merging_keeps_the_stored_energy_and_its_revenue():
    system = System(
        Reservoir("top", 20, 10, Sum(1, Scaled(1, 2))),
        lake(30, inflow=2),
        Station("upper", "top", "lake", max_flow=1e3, energy=2.0),
        Station("plant", "lake", max_flow=1e3, energy=1.0),
        Market([10, 50]),
    )
    merged = merge_reservoirs(system, ["top", "lake"], "both").solve(2, START)
    energy = 1e3 * (3 * (10 + 2 * 3 * WEEK) + 30 + 2 * 2 * WEEK)
    assert merged.policy.states == ("both",)
    assert merged.bound == pytest.approx(50 * energy) == system.solve(2, START).bound
    assert run_of_river(system, "top").solve(2, START).bound == pytest.approx(
        50e3 * (30 + 10 * WEEK) + 60 * 2e3 * 3 * WEEK
    )
