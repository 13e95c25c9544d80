"""A faulty system is refused, or warned of, by name."""

import math

import pytest

import sddp
from lattice import InputError
from models import (
    Block,
    Bus,
    Channel,
    EndValue,
    Junction,
    Market,
    Pump,
    Reservoir,
    Seasonal,
    Station,
    System,
)
from tests.models.one_lake import PLANT, lake, solve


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
    unspilling = Station("plant", "lake", curve=[(10, 36), (20, 54)], max_spill=0)
    with pytest.warns(UserWarning, match="worse part of its curve"):
        solve(lake(inflow=5), unspilling, Market(-10)).decision()
    with pytest.raises(InputError, match="returned something"):
        solve(lake(), PLANT, Market(1), hook=lambda model, view: view["release", "plant"] <= 5)
    with pytest.raises(InputError, match="holds 0 to 100"):
        solve(lake(), PLANT, Market(1)).decision(levels={"lake": 500})
