import numpy as np
import pandas as pd
import pytest

from lattice import Lattice
from models import Demand, EndValue, Hours, Market, Reservoir, Scaled, Station, System, Thermal
from sddp import InputError
from tests.models.one_lake import START, WEEK

WEEKS = pd.date_range("2022-01-03", periods=170, freq="7D")
RANDOM = np.random.default_rng(3)
HISTORY = pd.DataFrame(
    {"rain": RANDOM.uniform(0, 9, len(WEEKS)), "price": RANDOM.uniform(20, 70, len(WEEKS))}, WEEKS
)
FACTORS = [1.0, 1.3, 0.8, 1.1, 0.9, 1.2]
SELLS = [Market(Scaled("price", FACTORS))]
SERVES = [Demand(30), Thermal("gas", 30, Scaled("price", FACTORS))]


def river(*power, **station):
    plant = Station("plant", "lake", max_flow=8, energy=1.0, **station)
    return System(Reservoir("lake", 12, 6, "rain"), plant, *power)


def trained(system, **options):
    lattice = Lattice.from_history(HISTORY[:"2025-01-05"], START, 6)
    return system.solve(lattice, interest=0.5, iterations=40, **options)


def known(weeks):
    return Lattice.independent([weeks.iloc[[week]] for week in range(len(weeks))])


@pytest.mark.parametrize("power", [SELLS, SERVES], ids=["revenue", "cost"])
def test_foresight_is_the_best_plan_for_the_history_and_the_books_add_up(power):
    system, weeks = river(power, EndValue(42)), HISTORY[START:].iloc[:6]
    found = trained(system).backtest(HISTORY, every=2, iterations=40)
    assert list(found.replanned) == list(weeks.index[::2])
    table, sense = found.table.set_index("plan"), 1 if power is SELLS else -1
    money = table["revenue" if power is SELLS else "cost"]
    best = system.plan(known(weeks), START, interest=0.5).problem.solve_tree().value
    assert (money + table["future"]).iloc[-1] == pytest.approx(best)
    assert (sense * table["total"]).idxmax() == "perfect foresight"

    discount = np.exp(-0.5 * 7 / 365.25 * np.arange(6))
    for plan, rows in found.stages.groupby("plan"):
        value = rows.pivot(index="date", columns=["quantity", "component"], values="value")
        level = value["storage", "lake"]
        let_go = value["release", "plant"] + value["spill", "plant"]
        assert np.diff(level, prepend=6) == pytest.approx(WEEK * (weeks["rain"] - let_go), abs=1e-9)
        power_paid = value["generation", "plant" if power is SELLS else "gas"]
        assert money[plan] == pytest.approx(
            168 * discount @ (power_paid * weeks["price"] * FACTORS)
        )
        stored = sense * discount[-1] * 42e3 * (level.iloc[-1] - 6)
        assert table.loc[plan, "total"] == pytest.approx(money[plan] + stored)


def test_an_outlook_sees_only_the_past_and_a_true_one_earns_all_of_foresight():
    system, asked = river(Market("price"), EndValue(42), Hours(24, stages=1)), []

    def outlook(date, past):
        asked.append((date, past.index[-1]))
        return known(HISTORY[date:"2025-03-16"])

    study = system.solve(known(HISTORY[START:"2025-03-16"]), START)
    found = study.backtest(HISTORY, outlook, every=3, stages=7)
    assert [(date - last).days for date, last in asked] == [7, 7]
    assert found.table["% of foresight"].tolist() == pytest.approx([100] * 3)


def test_water_on_its_way_is_carried_into_the_next_plan():
    system = System(
        Reservoir("top", 12, 6, "rain"),
        Reservoir("low", 12, 1),
        Station("upper", "top", "low", max_flow=8, energy=1.0, delay=84),
        Station("lower", "low", max_flow=9, energy=0.5),
        Market("price"),
        EndValue(42),
    )
    stages = trained(system).backtest(HISTORY, every=1, stages=3, iterations=30).stages
    value = stages.query("plan == 'policy'").pivot(
        index="date", columns=["quantity", "component"], values="value"
    )
    assert value["in transit", "upper"].iloc[:-1].max() > 1
    held = value["storage"].sum(axis=1) + value["in transit", "upper"]
    gained = HISTORY["rain"][held.index] - value["release", "lower"] - value["spill", "lower"]
    assert np.diff(held, prepend=7) == pytest.approx(WEEK * gained, abs=1e-8)


def test_a_cycle_is_followed_past_its_first_lap():
    lattice = Lattice.independent([{"rain": [1, 7], "price": [30, 60]}] * 2)
    study = river(Market("price")).solve(lattice, START, discount=0.9, cyclic=True, iterations=30)
    found = study.backtest(HISTORY, stages=5)
    assert len(found.realised) == 5
    assert 50 < found.table["% of foresight"].iloc[0] <= 100 + 1e-9


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (HISTORY[["rain"]], {}, "no column 'price'"),
        (HISTORY[:START], {}, "the history has 1"),
        (HISTORY[:"2025-01-21"], {"stages": 5}, "covers 3 stages"),
        (HISTORY, {"every": 0}, "every"),
        (HISTORY, {"outlook": lambda *_: None}, "must return a Lattice"),
        (HISTORY, {"outlook": lambda *_: known(HISTORY[:1]), "every": 3}, "must last for the 3"),
    ],
)
def test_a_backtest_that_cannot_be_made_says_why(history, options, message):
    with pytest.raises(InputError, match=message):
        trained(river(Market("price"))).backtest(history, **options)
