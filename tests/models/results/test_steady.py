from dataclasses import replace

import numpy as np
import pytest

from lattice import Lattice
from models import Block, Demand, EndValue, Market, Reservoir, Shedding, Station, System, Thermal
from sddp import InputError
from tests.models.one_lake import PLANT, START, WEEK, lake, solve


def first(study, quantity, block="all"):
    rows = study.decision().query("quantity == @quantity and block == @block")
    return rows.set_index("component")["value"].to_dict()


def lakes(order="ab", second_worth=40):
    sizes, prices = {"a": 100, "b": 300}, {"a": 40, "b": second_worth}
    return [
        (
            Reservoir(name, sizes[name], 50),
            Station(name, name, max_flow=20, energy=1.0),
            EndValue(prices[name], reservoir=name, name=name),
        )
        for name in order
    ]


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_lakes_that_are_worth_alike_share_a_load_by_their_size(solver, order):
    study = solve(lakes(order), Demand(3.6 * 12), Thermal("gas", 50, 90), stages=2, solver=solver)
    assert first(study, "release") == pytest.approx({"a": 3, "b": 9}, abs=1e-5)
    ranges = study.leeway().set_index(["quantity", "component"])
    assert ranges.loc["release", "a"].tolist()[:2] == pytest.approx([0, 12], abs=1e-2)


def test_a_small_true_difference_is_no_tie():
    study = solve(lakes(second_worth=40.001), Demand(3.6 * 12), Thermal("gas", 50, 90), stages=2)
    assert first(study, "release") == pytest.approx({"a": 12, "b": 0})
    ranges = study.leeway(0.001 * 3.6 * 168 * 2).set_index(["quantity", "component"])
    assert ranges.loc["release", "b"].tolist()[:2] == pytest.approx([0, 2], abs=1e-4)
    with pytest.raises(InputError, match="loss is a sum of money"):
        study.leeway(-1)


def test_at_one_price_the_level_is_held_and_the_flow_is_even():
    blocks = [Block("day", share=0.7), Block("night", share=0.3)]
    study = solve(lake(50, inflow=4), PLANT, blocks, Market(40), EndValue(40), stages=3)
    assert first(study, "storage") == pytest.approx({"lake": 50}, abs=1e-5)
    for block in ("day", "night"):
        assert first(study, "release", block) == pytest.approx({"plant": 4}, abs=1e-5)


def test_worthless_water_is_kept_and_not_spilled():
    study = solve(lake(50, inflow=30), PLANT, Market(40), stages=2)
    assert first(study, "spill") == {"plant": 0}
    assert first(study, "storage") == pytest.approx({"lake": 50 + 20 * WEEK})


def test_a_spill_is_not_hidden_in_the_worse_part_of_a_curve():
    plant = Station("plant", "lake", curve=[(5, 25), (10, 35)])
    study = solve(lake(inflow=10), plant, Market(50, max_sale=20))
    assert first(study, "release") == pytest.approx({"plant": 4})


@pytest.mark.parametrize("decide_first", [False, True])
def test_the_steady_decision_keeps_its_worth_and_its_balances(decide_first):
    parts = [
        (Reservoir(name, size, size / 3, "rain"), Station(name, name, max_flow=12, energy=1.0))
        for name, size in (("a", 20), ("b", 30), ("c", 50))
    ]
    system = System(
        parts, Demand(90), Thermal("gas", 40, 30), Thermal("oil", 50, 80), Shedding("cut", 200)
    )
    lattice = Lattice.independent([{"rain": [0, 3, 7]}] * 8)
    study = system.solve(lattice, START, iterations=40, decide_first=decide_first)
    totals = []
    for rain in (0, 3, 7):
        value = study.decision({"rain": rain}).set_index(["quantity", "component"])["value"]
        gained = WEEK * (rain - value["release"] - value["spill"])
        assert (value["storage"] - gained).tolist() == pytest.approx([20 / 3, 10, 50 / 3])
        shed = value["shedding", "cut"]
        assert value["generation"].sum() + shed == pytest.approx(90)
        fuel = 168 * (
            30 * value["generation", "gas"] + 80 * value["generation", "oil"] + 200 * shed
        )
        totals.append(fuel + study.policy.future_values(0, value["storage"])[0])
    assert np.mean(totals) == pytest.approx(study.bound, rel=1.01e-6)


def test_cuts_that_are_still_being_learned_tie_where_they_nearly_do():
    for worth, releases in ((40.0005, {"a": 3, "b": 9}), (40.1, {"a": 12, "b": 0})):
        study = solve(lakes(second_worth=worth), Demand(3.6 * 12), Thermal("gas", 50, 90), stages=2)
        rough = replace(study, policy=replace(study.policy, gap=0.01))
        assert first(rough, "release") == pytest.approx(releases, abs=1e-4)
