"""How often `gap=` stops with a true gap over its target, on synthetic problems made to fool it.

    python benchmarks/confidence.py [--runs 100] [--only WORD] [--plain]

Where no decision matters, every policy costs the optimum, which a convolution gives. Otherwise the
policy's true cost is its mean over the whole tree, or over very many paths in a cycle. With
`--plain`, the gap's paths are drawn by their probabilities alone, to show what the others add.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import sddp
from lattice import Lattice
from sddp.policy import gap
from sddp.policy.walk import Place
from sddp.risk import Risks
from sddp.solve.solver import Solver


class Trial(NamedTuple):
    problem: sddp.Problem
    target: float
    true_cost: Callable[[sddp.Policy], float]


def sum_of_draws(steps: np.ndarray, chances: np.ndarray, stages: int) -> list[tuple]:
    """After each stage, the possible sums of whole `steps` and their probabilities."""
    one, laws = np.bincount(steps - steps.min(), chances), [np.ones(1)]
    for _ in range(stages):
        laws.append(np.convolve(laws[-1], one))
    return [(t * steps.min() + np.arange(len(law)), law) for t, law in enumerate(laws)][1:]


def options() -> Trial:
    """Each of 40 stages pays a put on a lognormal price."""
    steps, stages = np.random.default_rng(0).normal(0, 300, 50).round().astype(int), 40

    def build(m: pyo.ConcreteModel, stage: sddp.Stage) -> None:
        price = stage.state("price", 36, (0, None))
        m.paid = pyo.Var(bounds=(0, None))
        m.move = pyo.Constraint(expr=price.end == stage.random("growth") * price.start)
        m.put = pyo.Constraint(expr=m.paid >= 39 - price.end)
        m.cost = pyo.Objective(expr=m.paid)

    laws = sum_of_draws(steps, np.full(len(steps), 1 / len(steps)), stages)
    optimum = sum(law @ (39 - 36 * np.exp(sums / 1e4)).clip(0) for sums, law in laws)
    lattice = Lattice.independent([{"growth": np.exp(steps / 1e4)}] * stages)
    return Trial(sddp.Problem(build, lattice), 0.01, lambda _: optimum)


def claims(rare: float, target: float) -> Trial:
    """Claims add up, and are charged ever more steeply. One large claim is `rare`."""
    steps, stages = np.append(np.random.default_rng(1).integers(0, 1000, 12), 9000), 24
    chances = np.append(np.full(12, (1 - rare) / 12), rare)
    kinks, rates = np.arange(0, 32_000, 2000), 1.5 ** np.arange(16) / 1e3

    def build(m: pyo.ConcreteModel, stage: sddp.Stage) -> None:
        owed = stage.state("owed", 0, (0, None))
        m.over = pyo.Var(range(len(kinks)), bounds=(0, None))
        m.add = pyo.Constraint(expr=owed.end == owed.start + stage.random("claim"))
        m.kinks = pyo.Constraint(
            m.over.index_set(), rule=lambda m, k: m.over[k] >= owed.end - kinks[k]
        )
        m.cost = pyo.Objective(expr=sum(rate * m.over[k] for k, rate in enumerate(rates)))

    laws = sum_of_draws(steps, chances, stages)
    optimum = sum(law @ (sums[:, None] - kinks).clip(0) @ rates for sums, law in laws)
    lattice = Lattice.independent([{"claim": steps, "probability": chances}] * stages)
    return Trial(sddp.Problem(build, lattice), target, lambda _: optimum)


def lakes(cyclic: bool) -> Trial:
    """Three lakes serve a load. A drought in one stage of 100 can end in costly shedding."""

    def build(m: pyo.ConcreteModel, stage: sddp.Stage) -> None:
        m.release, m.spill = (pyo.Var(range(3), bounds=(0, most)) for most in (9, None))
        m.thermal, m.shed = pyo.Var(range(4), bounds=(0, 1.5)), pyo.Var(bounds=(0, None))
        m.rows = pyo.ConstraintList()
        for k in range(3):
            lake = stage.state(f"lake {k}", 5 + 2 * k, (0, 9 + 7 * k))
            inflow = stage.random(f"inflow {k}")
            m.rows.add(lake.end == lake.start + inflow - m.release[k] - m.spill[k])
        m.rows.add(sum(m.release.values()) + sum(m.thermal.values()) + m.shed == 19)
        m.cost = pyo.Objective(expr=sum(2**k * m.thermal[k] for k in range(4)) + 400 * m.shed)

    random, tables = np.random.default_rng(2), []
    for _ in range(4 if cyclic else 8):
        wet = np.append(random.lognormal(1.5, 0.3, 4), 0.1)
        tables.append({f"inflow {k}": wet * random.lognormal(0, 0.2, 5) for k in range(3)})
        tables[-1]["probability"] = [0.2475] * 4 + [0.01]
    problem = sddp.Problem(build, Lattice.independent(tables), 0.9 if cyclic else 1.0, cyclic)

    def true_cost(policy: sddp.Policy) -> float:
        solver, risk = Solver(policy.problem, policy.pool, "auto"), Risks.of(None, len(tables))
        start = Place.start(policy.problem.initial, 5_000 if cyclic else 1)
        found = gap.exactly(solver, risk, start, most_solves=10**6)
        found = found or gap.by_sampling(solver, risk, start, np.random.default_rng(1))
        return policy.bound + found.excess.mean()

    return Trial(problem, 0.005, true_cost)


TRIALS = {
    "a put on a lognormal price": options,
    "claims, one in 100 large": partial(claims, 1e-2, 0.01),
    "claims, one in 1,000 large": partial(claims, 1e-3, 0.005),
    "claims, one in 10,000 large": partial(claims, 1e-4, 0.002),
    "three lakes with droughts": partial(lakes, False),
    "the same in a cycle": partial(lakes, True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--only", default="")
    parser.add_argument("--plain", action="store_true")
    given = parser.parse_args()
    if given.plain:
        gap.SHARES = (1.0, 0.0, 0.0, 0.0)
    for name, make in TRIALS.items():
        if given.only not in name:
            continue
        (problem, target, true_cost), found = make(), []
        for seed in range(given.runs):
            policy = problem.train(gap=target, seed=seed, workers=1)
            found.append((policy.gap, true_cost(policy) / policy.bound - 1, policy.iterations))
        stated, true, iterations = np.array(found, float).T
        print(
            f"{name:28} gap={target:<6g} over it in {np.sum(true > target):3} of {given.runs}   "
            f"mean gap stated {stated.mean():.3%}, true {true.mean():.3%}   "
            f"{np.median(iterations):.0f} iterations",
            flush=True,
        )


if __name__ == "__main__":
    main()
