"""What follows the horizon: end values, another study, or a cycle."""

import pandas as pd
import pytest

from lattice import InputError, Lattice
from models import (
    Demand,
    EndValue,
    Market,
    System,
)
from tests.models.one_lake import PLANT, START, lake, series, solve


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
    assert later.equals(study.water_values_at(date="2025-03-01").assign(date=later["date"]))
    assert set(later["date"]) == {pd.Timestamp("2031-03-01")}
