"""Seeded random problems that are always feasible, with every kind of random number."""

import numpy as np
import pyomo.environ as pyo

import sddp
from lattice import Lattice


def random_lattice(random, stages):
    sizes = random.integers(1, 4, stages)
    nodes = [
        {"price": random.uniform(0.2, 2, n), "gain": random.uniform(0.7, 1.2, n)} for n in sizes
    ]
    nodes[0]["probability"] = random.dirichlet(np.ones(sizes[0]))
    transitions = []
    for rows, columns in zip(sizes, sizes[1:], strict=False):  # noqa: RUF007
        matrix = random.random((rows, columns)) * (random.random((rows, columns)) < 0.6)
        matrix[np.arange(rows), random.integers(columns, size=rows)] += 0.1
        transitions.append(matrix / matrix.sum(axis=1, keepdims=True))
    noise = [
        {
            "inflow": random.uniform(0, 6, n).round(random.integers(2)),
            "room": random.uniform(1, 4, n),
            "probability": random.dirichlet(np.ones(n)),
        }
        for n in random.integers(1, 4, stages)
    ]
    return Lattice.markov(nodes, transitions) * Lattice.independent(noise)


def random_problem(
    seed,
    states=None,
    stages=None,
    decide_first=False,
    penalty=None,
    tie=0,
    currency=1,
    rearranged=False,
    lattice=None,
    **options,
):
    """With a `penalty`, the last level must keep a fifth of its start, which it always can."""
    random = np.random.default_rng(seed)
    states, stages = states or random.integers(1, 4), stages or random.integers(2, 5)
    money, water = 10.0 ** random.integers(-2, 8), 10.0 ** random.integers(-2, 7)
    sign = random.choice([1, -1])
    coefficients, offset = random.random(2) < 0.5
    capacity = random.uniform(3, 10, states)
    initial = capacity * random.random(states)
    energy = random.uniform(0.5, 2, states)
    target = [random.integers(r + 1, states + 1) for r in range(states)]
    demand, fuel = random.uniform(2, 9, stages), random.uniform(1, 9, (stages, 2))

    def build(m, stage):
        t, price = stage.index, stage.random("price")
        gain = stage.random("gain") if coefficients else 1
        m.release = pyo.Var(range(states), bounds=(0, water * stage.random("room")))
        m.spill = pyo.Var(range(states), within=pyo.NonNegativeReals)
        m.thermal = pyo.Var(range(2), bounds=(0, 2))
        m.sold, m.shed, m.net = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var()
        m.rules = pyo.ConstraintList()
        for r in range(states):
            level = stage.state(f"r{r}", water * initial[r], (0, water * capacity[r]))
            arrives = sum(m.release[u] + m.spill[u] for u in range(r) if target[u] == r)
            leaves = m.release[r] + m.spill[r]
            inflow = water * stage.random("inflow") / (r + 1)
            m.rules.add(level.end == gain * level.start + inflow + arrives - leaves)
        m.rules.add(m.net == sum(gain * energy[r] / water * m.release[r] for r in range(states)))
        supply = m.net + sum(m.thermal[:])
        if rearranged:
            m.rules.add(7 * (demand[t] - m.shed) <= 7 * supply - 7 * m.sold)
        else:
            m.rules.add(supply + m.shed - m.sold >= demand[t])
        m.rules.add(-2 * m.sold >= -3 * price)
        cost = sum(price * fuel[t, k] * m.thermal[k] for k in range(2)) + 100 * m.shed
        cost += 1e-3 / water * m.spill[0] - 2 * price**2 * m.sold - offset * 5 * price
        if penalty:
            m.short = pyo.Var(bounds=(0, None))
            m.rules.add(level.end + m.short >= 0.2 * water * initial[-1])
            cost += penalty / water * m.short
        if tie:
            cost += tie / water * sum(m.release[:]) + tie * m.sold
        m.cost = pyo.Objective(expr=sign * money * currency * cost, sense=int(sign))
        if decide_first:
            stage.decide_first(m.thermal)

    lattice = lattice or random_lattice(random, stages)
    return sddp.Problem(build, lattice, **{"discount": random.choice([1, 0.9])} | options)


def random_risk(seed):
    random = np.random.default_rng([seed, 1])
    weight, tail = random.uniform(0.05, 1), random.choice([0, random.uniform(0.05, 0.95)])
    return sddp.MeanCVaR(weight, tail) if seed % 2 else None


def lakes(count, capacity=100.0, stages=2):
    """Side by side, under a Markov price with three nodes."""

    def build(m, stage):
        m.release = pyo.Var(range(count), bounds=(0, 60))
        m.spill, m.rows = pyo.Var(range(count), bounds=(0, None)), pyo.ConstraintList()
        for site in range(count):
            lake = stage.state(f"lake {site}", 50, (0, capacity))
            inflow = stage.random("inflow") * (1 + site / 7)
            m.rows.add(lake.end == lake.start + inflow - m.release[site] - m.spill[site])
        sold = sum((1 + site / 9) * m.release[site] for site in range(count))
        m.cost = pyo.Objective(expr=-stage.random("price") * sold)

    prices = [{"price": [20]}, *[{"price": [10, 25, 40]}] * (stages - 1)]
    moves = [[[0.3, 0.4, 0.3]], *[0.2 + 0.4 * np.eye(3)] * (stages - 2)]
    inflows = Lattice.independent([{"inflow": [3, 11, 23, 41]}] * stages)
    return sddp.Problem(build, Lattice.markov(prices, moves) * inflows)
