"""A plan that is carried on, by a backtest, by `end=` or into a later year, loses nothing."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from models import (
    Block,
    EndValue,
    Hours,
    Junction,
    Market,
    Profile,
    Reservoir,
    Scaled,
    Spliced,
    Station,
    System,
)
from tests.models import corrected
from tests.models.one_lake import PLANT, START, lake
from tests.models.rivers import random_river

pytestmark = pytest.mark.filterwarnings("error:The plan with foresight")
DAYS = pd.date_range(START, periods=6)
RANDOM = np.random.default_rng(1)
HISTORY = pd.DataFrame({"rain": RANDOM.uniform(0, 9, 6), "price": RANDOM.uniform(20, 80, 6)}, DAYS)
SHAPED = Scaled("price", Profile([0.6] * 8 + [1.1] * 8 + [1.3] * 8))


def known(rows):
    return Lattice.independent([rows.iloc[[row]] for row in range(len(rows))])


def quota(m, view):
    """A state of the user's own, and a rule that goes by the stage's number."""
    used = view.stage.state("used", 0, (0, 25))
    m.count = pyo.Constraint(expr=used.end == used.start + view["release", "lower"])
    if view.stage.index == 3:
        m.rest = pyo.Constraint(expr=view["release", "lower"] <= 1)


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_planning_again_with_nothing_new_changes_nothing(seed):
    system = System(random_river(seed, SHAPED, head=False), hook=quota if seed % 3 == 0 else None)
    study = system.solve(known(HISTORY), START, "day", interest=0.9, workers=1)
    found = study.backtest(HISTORY, lambda date, _: known(HISTORY[date:]), 1 + seed % 3, workers=1)
    policy, on_means, foresight = found.table["total"]
    if system.network.hours is None or system.network.hours.stages is None:
        assert policy == pytest.approx(foresight, rel=1e-4)
        assert found.table.iloc[0, 1:3].sum() == pytest.approx(study.bound, rel=1e-4)
    else:  # a plan sees the hours of its first stages only
        assert policy == pytest.approx(foresight, abs=0.05 * abs(study.bound))
    assert on_means == pytest.approx(policy, abs=0.01 * abs(study.bound))


@pytest.mark.parametrize("seed", [0, 1, 5, 9])
def test_a_short_plan_that_ends_on_a_long_one_is_worth_the_same(seed):
    river = random_river(seed, SHAPED, head=False)
    long = System(river).solve(known(HISTORY), START, "day", interest=0.9, workers=1)
    short = System(part for part in river if not isinstance(part, EndValue))
    found = short.solve(known(HISTORY[:1]), START, "day", interest=0.9, end=long, workers=1)
    assert found.bound == pytest.approx(long.bound, rel=1e-5)


def test_days_that_end_on_weeks_are_discounted_by_the_day():
    idle = [lake(50), PLANT, Market(0)]
    weeks = System(idle, EndValue(40)).solve(3, START, interest=0.5)
    days = System(idle).solve(7, START, "day", interest=0.5, end=weeks)
    assert days.bound == pytest.approx(50e3 * 40 * np.exp(-0.5 * 14 / 365.25))


def test_a_ramp_holds_from_one_plan_to_the_next():
    history = pd.DataFrame({"price": [100.0, 0.0]}, DAYS[:2])
    plant = Station("plant", "lake", max_flow=20, energy=1, ramp=0.5, ramp_penalty=1e6)
    system = System(lake(50), plant, Hours(24, stages=1), Market("price"), EndValue(42))
    study = system.solve(known(history), START, "day")
    found = study.backtest(history, lambda date, _: known(history[date:]), 1)
    release = found.stages.query("quantity == 'release' and plan == 'policy'")["value"]
    assert release.tolist() == pytest.approx([20, 8])


@pytest.mark.parametrize(
    "time",
    [[Hours(12)], [Hours(12, stages=1)], [Block("am", clock=(0, 12)), Block("pm", clock=(0, 24))]],
    ids=["hours", "first hours", "blocks"],
)
def test_a_backtest_settles_at_the_real_hours_prices(time):
    """The plan sells in the afternoon, and the real prices are high in the morning."""
    hours = pd.date_range(START, periods=48, freq="h")
    history = pd.DataFrame({"price": np.where(hours.hour < 12, 90.0, 10.0)}, hours)
    price = Scaled("price", Profile([0.5] * 12 + [1.5] * 12))
    system = System(lake(50), PLANT, Market(price), EndValue(40), time)
    means = Lattice.independent([{"price": [50]}] * 2)
    found = system.solve(means, START, "day").backtest(history, lambda *_: means, 1)
    sold = 2 * 12 * 36
    assert found.table["revenue"].tolist() == pytest.approx([10 * sold, 10 * sold, 90 * sold])


MONTHS = pd.date_range("2020-01-01", "2026-12-01", freq="MS")
YEARS = pd.DataFrame({"rain": RANDOM.uniform(2, 8, len(MONTHS))}, MONTHS)


@pytest.mark.parametrize("lead", [0, 2])
def test_a_cycle_is_planned_again_with_its_lists_its_lead_in_and_its_risk(lead):
    """The turbine takes all water at once, so any plan earns the same."""
    prices, risk = (
        [50.0 + month for month in range(12 + lead)],
        [sddp.MeanCVaR(0.2, 0.5)] * (12 + lead),
    )
    plant = Station("plant", "lake", max_flow=50, energy=1)
    lattice = Lattice.from_history(
        YEARS[:"2024"], "2025-01-01", 12 + lead, "month", cyclic=True, cycle_from=lead
    )
    system = System(Reservoir("lake", 1, 0, "rain"), plant, Market(prices))
    study = system.solve(lattice, cyclic=True, discount=0.6, iterations=2, risk=risk, workers=1)
    found = study.backtest(YEARS, every=8, stages=16, iterations=2, workers=1)
    lived = YEARS["2025":].iloc[:16]
    money = lived["rain"] * lived.index.days_in_month * 24 * 3.6 * (prices + prices[lead:])[:16]
    assert found.table["revenue"].tolist() == pytest.approx([money @ 0.6 ** np.arange(16)] * 3)


def test_a_later_year_of_a_cycle_has_its_own_odds():
    moves = np.array([[0.9, 0.1], [0.1, 0.9]])
    stages = [{"price": [20, 80], "probability": [1, 0]}] + [{"price": [20, 80]}] * 11
    study = System(lake(15, capacity=30, inflow=2), PLANT, Market("price")).solve(
        Lattice.markov(stages, [moves] * 12),
        "2025-01-01",
        "month",
        cyclic=True,
        discount=0.9,
        iterations=5,
    )
    by_node = study.water_values_at(date="2026-02-10")["per_mwh"].to_numpy()
    (mean,) = study.water_values_at(date="2026-02-10", by_node=False).itertuples()
    assert mean.per_mwh == pytest.approx(np.linalg.matrix_power(moves, 13)[0] @ by_node)
    assert mean.date == pd.Timestamp("2026-02-01") == study.cuts("2026-02-10")["date"][0]


def test_water_in_transit_keeps_its_hour_and_spill_its_own_delay():
    price = Profile([20] * 17 + [200] + [20] * 6)
    below = [Junction("intake"), Station("lower", "intake", max_flow=20, energy=0.5), Hours(1)]
    upper = Station("upper", "lake", "intake", max_flow=10, energy=0.5, delay=24)
    study = System(Reservoir("lake", 1, 0.036), upper, below, Market(price)).solve(2, START, "day")
    assert study.simulate(1).mean == pytest.approx(2 * 18 * 200)

    upper = Station("upper", "lake", "intake", max_flow=5, energy=1, delay=1, spill_delay=12)
    study = System(Reservoir("lake", 0, 0, 20), upper, below, Market(50)).solve(2, START, "day")
    hours = study.simulate(1, by_block=True).hourly("release").query("component == 'lower'")
    assert hours.sort_values("time")["value"].tolist() == pytest.approx([0] + [5] * 11 + [20] * 36)


def test_too_many_periods_in_transit_are_lumped_with_a_warning():
    with pytest.warns(UserWarning, match="keeps its time only to 0.5 hours"):
        plan = corrected.river(Hours(0.25), delay=60).plan(corrected.rain(3), START, "day")
    assert len(plan.problem.compiled.states) == 1 + 120


def weekly(start, level, spot, seed=0):
    week = pd.Series(spot, pd.date_range(start, periods=7))
    inflow = Spliced(week / 10, "rain")
    system = System(
        lake(level, inflow=inflow, capacity=30), PLANT, Market(Spliced(week, "price")), EndValue(40)
    )
    outcomes = {"rain": [1, 5, 9], "price": [62, 40, 21]}
    stages = Lattice.independent([outcomes] * (12 - (start != START)))
    return system.solve(stages, start, iterations=15, seed=seed, workers=1)


def test_what_changed_is_against_what_was_planned():
    last = weekly(START, 20, 44.0)
    planned = last.decision().query("quantity == 'storage'")["value"].item()
    changes = weekly("2025-01-13", planned, 65.0).changes(last).set_index(["quantity", "basis"])
    figures = changes[["previous", "now", "change"]]
    assert figures.loc["level", "against plan"].tolist() == pytest.approx([planned, planned, 0])
    assert figures.loc["price", "this week"].tolist() == pytest.approx([41, 65, 24])
    assert figures.loc["inflow", "this week"].tolist() == pytest.approx([5, 6.5, 1.5])


def test_a_difference_within_its_errors_is_no_change():
    changes = weekly(START, 20, 44.0, seed=1).changes(weekly(START, 20, 44.0))
    values = changes[changes["quantity"] == "water value"]
    assert (values["now"] != values["previous"]).all()
    assert (changes["change"] == 0).all()
