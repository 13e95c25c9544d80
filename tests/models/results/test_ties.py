import numpy as np
import pyomo.environ as pyo
import pytest

from lattice import Lattice
from models import (
    Block,
    Demand,
    EndValue,
    Hours,
    Market,
    Reservoir,
    Shedding,
    Station,
    System,
    Thermal,
)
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
def test_lakes_that_are_worth_alike_have_one_decision_and_a_wide_range(solver, order):
    study = solve(lakes(order), Demand(3.6 * 12), Thermal("gas", 50, 90), stages=2, solver=solver)
    assert first(study, "release") == pytest.approx({"a": 12, "b": 0}, abs=1e-5)
    ranges = study.leeway().set_index(["quantity", "component"])
    assert ranges.loc["release", "a"].tolist()[:2] == pytest.approx([0, 12], abs=1e-2)


def test_a_small_true_difference_is_no_tie():
    study = solve(lakes(second_worth=39.999), Demand(3.6 * 12), Thermal("gas", 50, 90), stages=2)
    assert first(study, "release") == pytest.approx({"a": 0, "b": 12})
    ranges = study.leeway(0.001 * 3.6 * 168 * 2).set_index(["quantity", "component"])
    assert ranges.loc["release", "a"].tolist()[:2] == pytest.approx([0, 2], abs=1e-4)
    with pytest.raises(InputError, match="loss is a sum of money"):
        study.leeway(-1)


def test_at_one_price_water_is_kept_and_what_must_go_flows_evenly():
    blocks = [Block("day", share=0.7), Block("night", share=0.3)]
    for initial, release in ((50, 0), (100, 4)):
        study = solve(lake(initial, inflow=4), PLANT, blocks, Market(40), EndValue(40), stages=3)
        kept = initial + (4 - release) * WEEK
        assert first(study, "storage") == pytest.approx({"lake": kept}, abs=1e-5)
        for block in ("day", "night"):
            assert first(study, "release", block) == pytest.approx({"plant": release}, abs=1e-5)


def test_load_is_not_shed_now_to_be_served_later():
    study = solve(lake(12 * WEEK), PLANT, Demand(36), Shedding("shed", 500), stages=2)
    assert first(study, "shedding") == {"shed": 0}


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


def river(seed, hook=None):
    """Full lakes in a row, with water in transit, equal prices and free spill."""
    random = np.random.default_rng(seed)
    sizes, delay = random.choice([0.5, 10, 10], 2), random.choice([0, 84, 420])
    system = System(
        Reservoir("top", sizes[0], sizes[0], "rain"),
        Station("upper", "top", "low", max_flow=8, energy=random.choice([0.6, 1]), delay=delay),
        Reservoir("low", sizes[1], sizes[1] * random.choice([0.5, 1])),
        Station("lower", "low", max_flow=12, energy=1),
        [Hours(42)] * int(random.integers(2)),
        Market(random.choice([0, 30, 30, 60], 4).tolist()),
        hook=hook,
    )
    rain = [{"rain": [12]}] + [{"rain": random.choice([0, 12, 20], 2)} for _ in range(3)]
    return system.plan(Lattice.independent(rain), START)


def best_with(seed, fixed):
    """The tree's optimum, with these of the first stage's results fixed."""

    def fix(model, view):
        model.fixed = pyo.ConstraintList()
        for key, value in fixed.items() if view.stage.index == 0 else ():
            model.fixed.add((value - 1e-7, view[key], value + 1e-7))

    return river(seed, fix).problem.solve_tree().value


@pytest.mark.parametrize("seed", range(12))
def test_the_decision_is_optimal_and_is_the_simulations(seed):
    plan, solver = river(seed), "highs" if seed % 4 == 3 else "auto"
    study, best = plan.train(explore=0, solver=solver, workers=1), plan.problem.solve_tree().value
    rows = study.decision().query("quantity in ('release', 'spill')").itertuples()
    fixed = {(r.quantity, r.component, r.block)[: 2 + (r.block != "all")]: r.value for r in rows}
    assert best_with(seed, fixed) == pytest.approx(best, rel=1e-6)
    results = study.simulate(2, workers=1)
    for name, level in first(study, "storage").items():
        assert results.paths_of("storage", name).iloc[0].tolist() == pytest.approx([level] * 2)


@pytest.mark.parametrize("seed", range(6))
def test_each_end_of_a_range_costs_no_more_than_it_says(seed):
    plan = river(seed)
    study, best = plan.train(explore=0, workers=1), plan.problem.solve_tree().value
    for row in study.leeway(1000).query("quantity == 'storage'").itertuples():
        for end in (row.least, row.most):
            assert best_with(seed, {("storage", row.component): end}) >= best - 1010


def test_a_range_is_checked_where_the_tree_is_too_large_to_follow():
    """With full lakes, training meets no level at which water is worth anything."""
    rain = Lattice.independent([{"rain": np.linspace(0, 2, 30)}] * 8)
    parts = Reservoir("lake", 100, 100, "rain"), PLANT, Demand(19), Thermal("gas", 50, 90)
    study = System(parts).solve(rain, START, iterations=5, explore=0)
    least = study.leeway(1).set_index("quantity").loc["storage", "least"]
    assert 7 * (19 / 3.6 - 1) * WEEK <= least < 90


def test_nodes_that_look_alike_keep_their_own_futures():
    lattice = Lattice.markov([{"price": [40, 40, 70]}, {"price": [10, 90, 10]}], [np.eye(3)])
    study = System(Reservoir("lake", 10, 5), PLANT, Market("price")).solve(lattice, START)
    all_of_it = 5 / WEEK
    for observed, share in ((None, 2 / 3), ({"price": 41}, 1 / 2), ({"price": 69}, 1)):
        release = study.decision(observed).query("quantity == 'release'").iloc[0]
        assert release["value"] == pytest.approx(share * all_of_it)
