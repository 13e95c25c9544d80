"""Small problems with exact optima, restated from SDDP.jl's documentation and tests."""

import numpy as np
import pyomo.environ as pyo

import sddp
from lattice import Lattice

INFLOWS = {"inflow": [0, 50, 100]}
JOINT = INFLOWS | {"fuel": [1.5, 1, 0.75]}


def nonnegative(*index, upper=None):
    return pyo.Var(*index, bounds=(0, upper))


def hydro_thermal(table=INFLOWS, lattice=None, initial=200, **options):
    def week(m, stage):
        volume = stage.state("volume", initial=initial, bounds=(0, 200))
        fuel = stage.random("fuel") if "fuel" in table else 1
        m.hydro, m.spill, m.thermal = nonnegative(), nonnegative(), nonnegative()
        m.water = pyo.Constraint(
            expr=volume.end == volume.start + stage.random("inflow") - m.hydro - m.spill
        )
        m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 150)
        m.cost = pyo.Objective(expr=fuel * 50 * (stage.index + 1) * m.thermal)
        stage.record_dual("price", m.demand)

    return sddp.Problem(week, lattice or Lattice.independent([table] * 3), **options)


def climate():
    wet, dry = np.array([1, 2, 3]) / 6, np.array([3, 2, 1]) / 6
    from_wet, from_dry = np.r_[0.75 * wet, 0.25 * dry], np.r_[0.25 * wet, 0.75 * dry]
    both = {name: values * 2 for name, values in JOINT.items()}
    lattice = Lattice.markov(
        [JOINT | {"probability": wet}, both, both],
        [[from_wet] * 3, [from_wet] * 3 + [from_dry] * 3],
    )
    return hydro_thermal(JOINT, lattice)


def valley(random_inflow, markov_price):
    def stage_of(m, stage):
        m.weight = nonnegative(range(2), range(3))
        m.spill = nonnegative(range(2))
        m.accepted = pyo.Var(range(2), bounds=lambda m, r: (0, stage.random(f"rain{r}")))
        m.rules = pyo.ConstraintList()
        from_above, energy = 0, 0
        for r in range(2):
            level = stage.state(f"level{r}", initial=200, bounds=(0, 200))
            out = sum(q * m.weight[r, k] for k, q in enumerate((50, 60, 70))) + m.spill[r]
            energy += sum(e * m.weight[r, k] for k, e in enumerate((55, 65, 70)))
            m.rules.add(sum(m.weight[r, :]) <= 1)
            m.rules.add(level.end == level.start + m.accepted[r] + from_above - out)
            from_above = out
        reward = stage.random("price") * energy - 1000 * sum(m.spill[:])
        m.reward = pyo.Objective(expr=reward, sense=pyo.maximize)

    dry = {"rain0": [0], "rain1": [0]}
    rain = {"rain0": [0, 20, 50], "rain1": [0, 0, 20]} if random_inflow else dry
    price = Lattice.independent([{"price": [p]} for p in (1, 2, 3)])
    if markov_price:
        price = Lattice.markov(
            [{"price": [1]}, {"price": [2, 1]}, {"price": [3, 4, 0]}],
            [[[0.6, 0.4]], [[0.6, 0.4, 0], [0.3, 0.7, 0]]],
        )
    return sddp.Problem(stage_of, price * Lattice.independent([dry, rain, rain]))


def reservoir_cycle(stages=1, **options):
    def stage_of(m, stage):
        level = stage.state("level", initial=10, bounds=(5, 15))
        m.hydro, m.spill, m.thermal = nonnegative(), nonnegative(), nonnegative()
        m.water = pyo.Constraint(
            expr=level.end == level.start + stage.random("a") - m.hydro - m.spill
        )
        m.demand = pyo.Constraint(expr=m.hydro + m.thermal == stage.random("d"))
        m.cost = pyo.Objective(expr=10 * m.spill + m.thermal)

    table = {"a": [0, 5, 10], "d": [7.5, 5, 2.5]}
    return sddp.Problem(stage_of, Lattice.independent([table] * stages), **options)


def zero_probability_arcs():
    def stage_of(m, stage):
        stock, i = stage.state("stock", initial=0, bounds=(0, 100)), stage.random("i")
        m.made, m.overtime = nonnegative(upper=200), nonnegative()
        m.balance = pyo.Constraint(
            expr=stock.end == stock.start + m.made + m.overtime - (200 * i - 100)
        )
        m.cost = pyo.Objective(expr=(100 + i) * m.made + 300 * m.overtime + 50 * stock.end)

    nodes = [{"i": [1]}, {"i": [1, 2]}, {"i": [1, 2]}]
    return sddp.Problem(stage_of, Lattice.markov(nodes, [[[0.5, 0.5]], np.eye(2)]))


def bad_bound(**options):
    def stage_of(m, stage):
        stock = stage.state("stock", initial=2, bounds=(0, None))
        m.used, m.bought = nonnegative(), nonnegative()
        m.balance = pyo.Constraint(expr=stock.end == stock.start - m.used)
        m.need = pyo.Constraint(expr=m.used + m.bought == 1.5)
        m.cost = pyo.Objective(expr=(stage.index + 1) * m.bought)

    return sddp.Problem(stage_of, Lattice.independent([{}] * 3), **options)


def farmer():
    def season(m, stage):
        area = [stage.state(f"area{c}", initial=0, bounds=(0, 500)) for c in range(3)]
        m.rules = pyo.ConstraintList()
        if stage.index == 0:
            m.rules.add(sum(a.end for a in area) <= 500)
            profit = -sum(cost * a.end for cost, a in zip((150, 230, 260), area, strict=True))
        else:
            m.buy, m.sell, m.over = (nonnegative(range(3)) for _ in range(3))
            for c, (crop, need) in enumerate(((2.5, 200), (3, 240), (20, 0))):
                harvest = stage.random("k") * crop * area[c].start
                m.rules.add(harvest + m.buy[c] - m.sell[c] - m.over[c] >= need)
            m.rules.add(m.sell[2] <= 6000)
            profit = 10 * m.over[2] + sum(
                sale * m.sell[c] - price * m.buy[c]
                for c, (sale, price) in enumerate(((170, 238), (150, 210), (36, 1000)))
            )
        m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)

    return sddp.Problem(season, Lattice.independent([{}, {"k": [1.2, 1, 0.8]}]))
