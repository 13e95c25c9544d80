"""Head from level curves: the true power, the stand-in, and both with the other features."""

import numpy as np
import pytest

import sddp
from lattice import Lattice
from models import (
    Block,
    Channel,
    Demand,
    EndValue,
    Hours,
    Junction,
    Market,
    Reservoir,
    Shedding,
    Station,
    System,
    Thermal,
)
from tests.models.one_lake import START, WEEK, series, solve
from tests.models.real_rivers import Kroknesvatn

CURVE = [(0, 100), (20, 130), (60, 160), (100, 175)]
MEASURED = [(2, 0.5), (4, 0.8), (6, 0.92), (8, 0.9), (10, 0.85)]
RAIN = Lattice.independent([{"rain": [1, 5, 12]}] * 4)


def metres(volume):
    return np.interp(volume, *np.transpose(CURVE))


def lake(initial=60, inflow=0, **options):
    return Reservoir("lake", 100, initial, inflow, elevation=CURVE, **options)


def plant(**options):
    usual = {"max_flow": 10, "efficiency": 0.9, "tailwater": 20}
    return Station("plant", "lake", **usual | options)


def seller(initial=40, *more):
    return System(lake(initial, "rain"), plant(), Market([30, 50, 20, 60]), *more)


def test_power_and_money_are_those_of_the_mean_level_less_the_loss():
    study = solve(lake(), plant(head_loss=0.1), Market(50))
    head = metres(60 - 5 * WEEK) - 20
    power = 9.81e-3 * 0.9 * (head - 0.1 * 10**2) * 10
    assert series(study, "head", "plant") == pytest.approx([head])
    assert series(study, "elevation", "lake") == pytest.approx([metres(60 - 10 * WEEK)])
    assert series(study, "sale", "market") == pytest.approx([power])
    assert study.simulate(1).mean == pytest.approx(168 * 50 * power)
    decision = study.decision().set_index("quantity")["value"]
    assert decision["generation"] == pytest.approx(power)


def test_a_small_flow_runs_at_the_best_point_for_part_of_the_time():
    study = solve(lake(3 * WEEK), plant(efficiency=MEASURED), Market(50))
    power = 9.81e-3 * 0.92 * (metres(1.5 * WEEK) - 20) * 3
    assert series(study, "generation", "plant") == pytest.approx([power])


def test_the_tailwater_rises_with_release_and_spill():
    study = solve(lake(100, 30), plant(tailwater=[(0, 20), (40, 28)]), Market(50), EndValue(1))
    assert series(study, "head", "plant") == pytest.approx([175 - 26])


@pytest.mark.parametrize(
    ("tailwater", "height"), [(20, 40 + 5 * WEEK), (70, 70), (None, 40 + 5 * WEEK)]
)
def test_a_lake_below_takes_the_place_of_a_lower_tailwater(tailwater, height):
    below = Reservoir("below", 50, 10, elevation=[(0, 30), (50, 80)])
    way_out = Channel("out", "below", max_flow=0)
    study = solve(lake(), plant(target="below", tailwater=tailwater), below, way_out, Market(50))
    assert series(study, "head", "plant") == pytest.approx([metres(60 - 5 * WEEK) - height])


def test_a_junction_has_one_head_and_needs_no_rounds():
    study = solve(
        Reservoir("lake", 1, 0),
        Channel("down", "lake", "weir"),
        Junction("weir", 4, elevation=50),
        Station("plant", "weir", max_flow=10, efficiency=0.9, tailwater=20),
        Market(50),
    )
    assert study.bound == pytest.approx(168 * 50 * 9.81e-3 * 0.9 * 30 * 4)
    assert study.policy.metadata["head"]["rounds"] == 0


@pytest.mark.parametrize("price", [50, -50])
def test_no_power_is_made_without_water(price):
    system = System(lake(40, "rain"), plant(), Market([60, price, 20, 60]), EndValue(45))
    results = system.solve(RAIN, START, iterations=20).simulate(30)
    release, power = (results.paths_of(q, "plant").to_numpy() for q in ("release", "generation"))
    levels = results.level_paths("lake").to_numpy()
    assert (release == 0).any()
    assert power == pytest.approx(
        9.81e-3 * 0.9 * release * (metres((levels[1:] + levels[:-1]) / 2) - 20)
    )


@pytest.mark.parametrize("efficiency", [0.9, MEASURED])
@pytest.mark.parametrize("hours", [(), Hours(42, stages=2)])
def test_demand_is_met_exactly_at_the_true_head(efficiency, hours):
    station = plant(efficiency=efficiency, head_loss=0.05, capacity=7.5)
    system = System(
        lake(15, "rain"),
        station,
        [Block("day", clock=(8, 20)), Block("night", clock=(0, 24))],
        [Demand({"day": 12, "night": 7}), Thermal("gas", 4, 60), Shedding("cut", 500)],
        EndValue(40),
        hours,
    )
    results = system.solve(RAIN, START, iterations=20).simulate(20, by_block=True)
    table = results.table().query("block != 'all'")
    of = table.pivot_table(
        "value", ["path", "date", "block"], ["quantity", "component"], observed=True
    )
    power = of["generation", "plant"]
    supply = power + of["generation", "gas"] + of["shedding", "cut"]
    assert supply.to_numpy() == pytest.approx(of["demand", "grid"].to_numpy(), abs=1e-7)
    turbine = system.network.turbines["plant"]
    true = turbine.power(of["release", "plant"].to_numpy(), of["head", "plant"].to_numpy())
    assert power.to_numpy() == pytest.approx(true, abs=2e-5)
    assert power.max() == pytest.approx(7.5)


def test_the_hull_is_of_the_points_at_each_head():
    network = System(lake(), plant(efficiency=MEASURED, head_loss=0.5), Market(1)).network
    flows, shares = np.transpose([(0, 0), *MEASURED])
    for head in (80.0, 110.0, 155.0):
        points = 9.81e-3 * shares * (head - 0.5 * flows**2) * flows
        for flow in np.linspace(0.5, 9.5, 10):
            chords = [
                np.interp(flow, flows[[low, high]], points[[low, high]])
                for low in np.flatnonzero(flows <= flow)
                for high in np.flatnonzero(flows > flow)
            ]
            found = network.turbines["plant"].power(np.array(flow), np.array(head))
            assert found == pytest.approx(max(chords))


def test_the_bound_is_the_stand_ins_and_the_error_is_what_lies_between():
    study = seller(8, EndValue(45)).solve(RAIN, START)
    assert study.stand_in
    assert study.bound == pytest.approx(study.plan.problem.solve_tree().value)
    every_path = {"rain": np.array([1, 5, 12])[np.indices([3] * 4).reshape(4, -1).T]}
    results = study.simulate(every_path)
    assert results.mean + results.stand_in_error == pytest.approx(study.bound)
    assert 0 < abs(results.stand_in_error) < 0.01 * study.bound


def test_water_values_per_mwh_are_at_the_head_of_each_level():
    table = seller(40, EndValue(45)).solve(RAIN, START, iterations=10).water_values(6, [START])
    assert table["elevation"].tolist() == pytest.approx(metres(table["level"]))
    energy = 9.81e-3 * 0.9 * (table["elevation"] - 20) / 3.6
    assert table["per_mwh"].tolist() == pytest.approx(1e3 * table["per_m3"] / energy)


def test_a_saved_policy_keeps_its_expansion_also_from_another_level(tmp_path):
    path = tmp_path / "policy.npz"
    study = seller(40, EndValue(45)).solve(RAIN, START, iterations=20, checkpoint=path)
    loaded = seller(40, EndValue(45)).plan(RAIN, START).load(path)
    assert loaded.simulate(20).mean == pytest.approx(study.simulate(20).mean)
    moved = seller(41, EndValue(45)).plan(RAIN, START)
    assert moved.load(path).simulate(20).mean == pytest.approx(
        study.simulate(20, levels={"lake": 41}).mean
    )
    resumed = moved.train(5, resume=sddp.Policy.read(path))
    assert resumed.policy.iterations == 25
    assert resumed.policy.metadata["head"] == study.policy.metadata["head"]


def test_a_run_that_was_stopped_in_an_early_round_goes_on_with_the_rounds():
    plan = seller(40, EndValue(45)).plan(RAIN, START)
    study = plan.train(10, resume=plan.problem.train(3))
    assert study.policy.metadata["head"]["settled"]
    assert study.bound == pytest.approx(plan.train(10).bound, rel=1e-3)


def test_head_with_a_cycle_risk_a_markov_lattice_and_an_end():
    sticky = [[0.8, 0.2], [0.3, 0.7]]
    lattice = Lattice.markov([{"rain": [2, 9]}] * 4, [sticky] * 4, cycle_from=1)
    options = {"discount": 0.8, "iterations": 12}
    cycle = seller().solve(lattice, START, cyclic=True, risk=sddp.MeanCVaR(0.3, 0.5), **options)
    assert abs(cycle.simulate(20).stand_in_error) < 0.01 * cycle.bound
    system = System(lake(40, "rain"), plant(), Market(30), Hours(24))
    week = system.solve(Lattice.markov([{"rain": [2, 9]}], []), START, end=cycle, **options)
    assert week.bound == pytest.approx(week.plan.problem.solve_tree().value)


def test_head_with_thermal_output_that_is_decided_first():
    system = System(
        lake(15, "rain"),
        plant(),
        Demand(9),
        Thermal("gas", 6, 60),
        Shedding("cut", 500),
        EndValue(40),
    )
    results = system.solve(RAIN, START, decide_first=True, iterations=20).simulate(20)
    supply = results.table("generation", "shedding").groupby(["path", "date"])["value"].sum()
    assert supply.to_numpy() == pytest.approx(9)
    assert np.ptp(results.paths_of("generation", "gas").iloc[0]) < 1e-9


def test_kroknesvatn_earns_the_true_optimum(data):
    river = Kroknesvatn(data, tailwater=218)
    study = river.plan().train(60, workers=1)
    levels, values = river.on_grid(101, 9)
    assert np.interp(river.initial, levels, values[0]) == pytest.approx(10_489_948, rel=2e-3)
    years = np.random.default_rng(0).integers(20, size=(100, 104))
    inflows = river.inflows[years, np.arange(104)]
    earned = study.simulate({"inflow": inflows}, quantities=[], workers=1).mean
    assert earned == pytest.approx(river.follow_grid(levels, values, inflows).mean(), rel=2e-3)
    slope = np.interp(river.initial, levels, np.gradient(values[1], levels)) / 1e6
    assert study.water_values_at()["per_m3"].item() == pytest.approx(slope, rel=0.02)


def test_a_cluster_gives_the_same_true_head_as_one_thread():
    distributed = pytest.importorskip("distributed")
    system = System(lake(45, "rain"), plant(), Demand(9), Shedding("cut", 500), EndValue(40))
    options = {"processes": False, "n_workers": 1, "protocol": "tcp://", "host": "127.0.0.1"}
    with distributed.Client(dashboard_address="127.0.0.1:0", **options) as client:
        study = system.solve(RAIN, START, iterations=6, workers=client)
        there = study.simulate(30, workers=client)
    assert there.totals.tolist() == study.simulate(30, workers=1).totals.tolist()
    assert there.stand_in_error != 0
