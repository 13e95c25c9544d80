"""Numbers of wild sizes that leave the optimum as it is."""

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from tests.known import INFLOWS, nonnegative


def hydro_thermal(
    money=1.0, water=1.0, stray=0.0, slacks=0, penalty=0.0, spills=1, big=None, tie=0.0
):
    def week(m, stage):
        volume = stage.state("volume", 200 * water, (0, 200 * water))
        m.hydro, m.thermal = nonnegative(upper=big and big * water), nonnegative(upper=big)
        m.spill, m.slack = (
            nonnegative(range(spills), upper=big and big * water),
            nonnegative(range(slacks), upper=big),
        )
        m.unused = nonnegative(upper=big)
        gain = water * (stage.random("inflow") + stray * m.thermal)
        m.water = pyo.Constraint(expr=volume.end == volume.start + gain - m.hydro - sum(m.spill[:]))
        m.demand = pyo.Constraint(
            expr=(m.hydro + stray * m.spill[0]) / water + m.thermal + sum(m.slack.values())
            == 150 + stray
        )
        fuel = 50 * (stage.index + 1) * m.thermal + tie / water * m.spill[0] + m.unused
        m.cost = pyo.Objective(expr=money * fuel + penalty * sum(m.slack.values()))

    return sddp.Problem(week, Lattice.independent([INFLOWS] * 3))


def wild(seed):
    random = np.random.default_rng(seed)
    money = 10.0 ** random.integers(-4, 6)
    return {
        "money": money,
        "water": 10.0 ** random.integers(-4, 8),
        "stray": random.choice([0, 10.0 ** random.integers(-18, -10)]),
        "slacks": int(random.integers(9)),
        "penalty": money * 10.0 ** random.integers(3, 13),
        "spills": int(random.integers(1, 25)),
        "big": random.choice([None, 10.0 ** random.integers(4, 31)]),
        "tie": random.choice([0, 10.0 ** random.integers(-16, -6)]),
    }


NAMED = [
    {"stray": 0.1 + 0.2 - 0.3},
    {"stray": 1e-12},
    {"money": 2e-5, "slacks": 4, "penalty": 1e7},
    {"money": 2e-5, "slacks": 9, "penalty": 1e10},
    *({"spills": 20, "big": big} for big in (1e12, 1e15, 1e30)),
]


@pytest.mark.parametrize("settings", NAMED + [wild(seed) for seed in range(40)])
def test_the_optimum_survives(settings):
    problem, optimum = (
        hydro_thermal(**settings),
        pytest.approx(settings.get("money", 1) * 25_000 / 3, rel=1e-6),
    )
    assert problem.train(workers=1).bound == optimum
    assert problem.train(solver="highs", workers=1).bound == optimum
    assert problem.solve_tree().value == optimum
