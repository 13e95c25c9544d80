"""Each component against an answer worked out by hand."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest

import sddp
from lattice import InputError, Lattice
from models import (
    Block,
    Bus,
    Channel,
    Demand,
    EndValue,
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

WEEK = 0.6048  # million m³ at 1 m³/s
START = "2025-01-06"
PLANT = Station("plant", "lake", max_flow=10, energy=1.0)


def lake(initial=100.0, **options):
    return Reservoir("lake", **{"capacity": 100, "initial": initial} | options)


def solve(*components, stages=1, hook=None, **options):
    return System(*components, hook=hook).solve(stages, START, explore=0.0, **options)


def series(study, quantity, component, block=None):
    return study.simulate(1, by_block=True).paths_of(quantity, component, block)[0].tolist()


@pytest.mark.parametrize(("step", "hours"), [("day", 48), ("week", 336), ("month", 24 * (31 + 28))])
def test_stages_have_their_real_length(step, hours):
    assert solve(lake(), PLANT, Market(50), stages=2, step=step).bound == pytest.approx(
        36 * 50 * hours
    )


def prices_by_month(index, values=(10, 20, 30), stages=2):
    market = Market(pd.Series(values, index))
    study = System(lake(), PLANT, market).solve(stages, "2025-04-01", "month", explore=0.0)
    return series(study, "price", "grid")


FIRSTS = pd.date_range("2025-03-01", periods=3, freq="MS")
MIDDLES = FIRSTS + pd.Timedelta(days=14)


@pytest.mark.parametrize(
    ("index", "april", "may"),
    [
        (FIRSTS, 20, 30),
        (FIRSTS.to_period("M"), 20, 30),
        (FIRSTS.date, 20, 30),
        (FIRSTS.strftime("%Y-%m-%d"), 20, 30),
        (FIRSTS.strftime("%Y-%m"), 20, 30),
        (FIRSTS[::-1].strftime("%Y-%m-%d"), 20, 10),
        (pd.date_range("2025-03-01", periods=3, freq="ME"), 20, 30),
        (pd.date_range("2025-03-01", periods=3, freq="BME"), 20, 30),
        (pd.date_range("2024-12-01", periods=3, freq="QE"), 30, 30),
        (pd.date_range("2024-01-01", periods=3, freq="YE"), 20, 20),
        (MIDDLES, (14 * 10 + 16 * 20) / 30, (14 * 20 + 17 * 30) / 31),
        (pd.date_range("2025-03-24", periods=3, freq="28D"), 40 / 3, (18 * 20 + 13 * 30) / 31),
        (pd.to_datetime(["2025-03-25", "2025-04-01", "2025-05-01"]), 20, 30),
        (pd.to_datetime(["2024-10-31", "2025-04-30", "2025-09-30"]), (29 * 10 + 20) / 30, 20),
    ],
)
def test_a_series_is_read_by_its_dates(index, april, may):
    assert prices_by_month(index) == pytest.approx([april, may])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2025-04-01", periods=3, freq="QS"),
        pd.date_range("2023-01-01", periods=3, freq="YS"),
        pd.period_range("2025", periods=1, freq="Y"),
    ],
)
def test_the_last_value_lasts_to_the_end_of_its_period(index):
    assert prices_by_month(index, 30, stages=9) == pytest.approx([30] * 9)
    with pytest.raises(InputError, match="no value for 2026-01-01"):
        prices_by_month(index, 30, stages=10)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (["2024-04-01", "2024-05-01"], "no value for 2025-04-01"),
        (["01/04/2025", "01/05/2025"], "price of Market.*'01/04/2025'"),
        (["01042025", "01052025"], "such as '2013-05-13'"),
        (["day", "night"], "got 'day'"),
        ([4, 5], "tolist"),
    ],
)
def test_labels_are_never_taken_for_positions(index, message):
    assert prices_by_month(None, [20, 30]) == pytest.approx([20, 30])
    with pytest.raises(InputError, match=message):
        prices_by_month(index, [20, 30])


def test_interest_is_continuous_and_the_first_stage_is_undiscounted():
    study = solve(lake(), PLANT, Market(1), stages=2, interest=0.1)
    assert study.bound == pytest.approx(36 * 168 * (1 + math.exp(-0.1 * 7 / 365.25)))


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


@pytest.mark.parametrize(
    ("value", "kept", "bound"),
    [
        (EndValue(60), 5, 5e3 * 60),
        (EndValue(0.04, per="m3", reservoir="lake"), 0, 5e3 * 50),
        (EndValue(curve=[(2000, 70), (4000, 30)]), 2, 2e3 * 70 + 3e3 * 50),
        (EndValue(curve=[(2000, 70), (4000, 30)], as_shortfall=True), 2, 3e3 * 50 - 2e3 * 30),
    ],
)
def test_end_values(value, kept, bound):
    study = solve(lake(5), PLANT, Market(50), value)
    assert (study.bound, *series(study, "storage", "lake")) == pytest.approx((bound, kept))
    assert study.water_values_at({"lake": 1})["per_mwh"].item() == pytest.approx(
        1e3 * value.steps[0][1] if value.per == "m3" else value.steps[0][1]
    )


def test_another_study_can_value_the_end():
    prices = pd.Series([40, 30, 90, 20], pd.date_range(START, periods=4, freq="7D"))
    system = System(lake(8), PLANT, Market(prices))
    whole = system.solve(4, START, interest=0.2)
    assert system.solve(2, START, interest=0.2, end=whole).bound == pytest.approx(whole.bound)
    with pytest.raises(InputError, match="nearest runs up to 2025-02-03"):
        System(lake(8), PLANT, Market(50)).plan(9, START, end=whole)
    with pytest.raises(InputError, match="no value for 2025-02-03"):
        system.plan(5, START)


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


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: System(lake(), Station("plant", "laek", max_flow=1, energy=1), Market(1)),
            "Did you mean 'lake'",
        ),
        (lambda: System(lake(), Market(1)), "'lake' has no way out"),
        (
            lambda: System(
                lake(),
                Junction("a"),
                Channel("x", "lake", "a"),
                Channel("y", "a", "lake"),
                PLANT,
                Market(1),
            ),
            "loop without a pump",
        ),
        (lambda: System(lake(), lake(), PLANT, Market(1)), "Two components are named 'lake'"),
        (lambda: System(lake(), PLANT), "a Market to sell to, or a Demand"),
        (
            lambda: System(lake(), PLANT, Bus("a"), Bus("b"), Market(1, bus="a")),
            "'plant' needs a bus",
        ),
        (
            lambda: System(
                lake(),
                Junction("a"),
                Station("s", "lake", "a", max_flow=1, energy=2),
                Pump("p", "a", "lake", max_flow=1, energy=1),
                Channel("c", "a"),
                Market(1),
            ),
            "energy from nothing",
        ),
        (lambda: Reservoir("lake", -1, 0), "capacity of Reservoir 'lake' must not be negative"),
        (lambda: Reservoir("lake", 1, 2), "above the capacity"),
        (lambda: Reservoir("lake", 1, 1, math.nan), "NaN"),
        (lambda: Station("s", "lake", curve=[(5, 10), (10, 30)]), "concave"),
        (lambda: Seasonal({"25 May": 1}), "MM-DD"),
        (lambda: solve(lake(), PLANT, Market("prise")), "random value 'prise'"),
        (lambda: solve(lake(), PLANT, Market([1, 2, 3])), "3 values, for 1 stages"),
        (lambda: solve(lake(), PLANT, Market(1), Block("a", share=0.5)), "sum to 0.5"),
        (lambda: solve(lake(), PLANT, Market({"peak": 1})), "load block 'peak'"),
    ],
)
def test_a_bad_system_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_hard_limit_that_cannot_be_kept_is_named():
    with pytest.raises(
        sddp.InfeasibleError, match=r"water_balance\[lake\].*river.*shortfall_penalty"
    ):
        solve(lake(0), Channel("river", "lake", min_flow=3), Market(1))
    with pytest.raises(sddp.InfeasibleError, match="Stage 1 begins on 2025-01-13"):
        solve(lake(0), Channel("river", "lake", min_flow=[0, 3]), Market(1), stages=2)


def test_a_handover_that_would_lose_days_or_value_is_refused():
    seller = System(lake(8), PLANT, Market(10))
    longer = seller.with_components(seller.components, EndValue(40)).solve(3, START)
    assert seller.solve(14, START, "day", end=longer).bound == pytest.approx(8e3 * 40)
    for system, stages, step, message in [
        (seller, 10, "day", "lost or counted twice"),
        (seller, 3, "week", "that EndValue instead"),
        (System(lake(8), PLANT, Demand(0)), 2, "week", "minimises cost"),
        (System(seller.components, currency="NOK"), 2, "week", "in NOK"),
        (System(lake(8, capacity=500), PLANT, Market(10)), 2, "week", "values only 100"),
    ]:
        with pytest.raises(InputError, match=message):
            system.plan(stages, START, step, end=longer)


@pytest.mark.parametrize("nodes", [None, 3])
def test_what_is_known_today_does_not_repeat_in_a_cycle(nodes):
    history = pd.DataFrame({"rain": 2.0}, pd.date_range("2020-01-01", "2023-12-31"))
    system = System(lake(0, inflow="rain"), PLANT, Market(50))
    settings = {"step": "month", "nodes": nodes, "first": {"rain": 9}, "paths": 50}
    with pytest.raises(InputError, match="cyclic=True to `from_history`"):
        system.plan(
            Lattice.from_history(history, "2025-01-01", 12, **settings), cyclic=True, interest=0.5
        )
    lattice = Lattice.from_history(history, "2025-01-01", 12, cyclic=True, **settings)
    study = system.solve(lattice, cyclic=True, interest=0.5, iterations=20)
    assert series(study, "inflow", "lake")[:25:12] == pytest.approx([9, 2, 2])
    later = study.water_values_at(date="2031-03-10")
    assert later.equals(study.water_values_at(date="2025-03-01"))


def test_likely_mistakes_draw_a_warning_or_an_error():
    with pytest.warns(UserWarning, match="not a percentage"):
        Channel("canal", "lake", gain=90)
    for mistake, message in [
        (lambda: lake(5, capacity=100e6), "capacity.*million m³"),
        (lambda: lake(50e6, capacity=math.inf), "initial.*million m³"),
        (lambda: Station("plant", "lake", curve=[(10, 36_000)]), "3600 MW for each"),
        (lambda: solve(lake(), PLANT, Market(50), EndValue(35, per="m3")), "earns about 0.05"),
        (lambda: solve(lake(), PLANT, Market(50), stages=2, discount=0.04), "give `interest`"),
    ]:
        with pytest.warns(UserWarning, match=message):
            mistake()
    with pytest.raises(TypeError, match="Did you mean 'interest'"):
        solve(lake(), PLANT, Market(1), intrest=0.04)
    with pytest.raises(InputError, match="give no target"):
        System(lake(), Channel("river", "lake", "Sea"), Market(1))
    with pytest.warns(UserWarning, match="Prices can be negative"):
        solve(
            lake(), Station("plant", "lake", curve=[(10, 36), (20, 54)], max_spill=0), Market(-10)
        )
    with pytest.raises(InputError, match="returned something"):
        solve(lake(), PLANT, Market(1), hook=lambda model, view: view["release", "plant"] <= 5)
    with pytest.raises(InputError, match="holds 0 to 100"):
        solve(lake(), PLANT, Market(1)).decision(levels={"lake": 500})
