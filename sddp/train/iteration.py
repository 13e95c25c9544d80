"""One iteration as a task: a pure function of the cuts that it may see and its number."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.compile.multistage import Compiled
from sddp.risk import MeanCVaR
from sddp.solve.cuts import CutPool, FreshCuts
from sddp.solve.kernel.arrays import Bases
from sddp.solve.kernel.passes import EARLY_ATTEMPTS, new_trail
from sddp.solve.solver import Solver

LONGEST_PASS = 420  # stages of a cycle; each lap adds a cut, and early ones are soon outdated


@dataclass(frozen=True, eq=False)
class Settings:
    problem: Compiled
    method: str
    risk: MeanCVaR
    seed: int
    explore: float
    parallel: int | None


class Task(NamedTuple):
    number: int
    bases: Bases | None
    learn: bool = True  # if not, it only measures the policy
    states: Floats | None = None  # by step, the incoming states to make cuts at


class Result(NamedTuple):
    cuts: FreshCuts
    seen_count: Integers
    bases: Bases
    visited: Floats  # (laps, steps, states): the outgoing states that cuts were made at
    total: float  # the path's cost; NaN if it did not follow the policy
    shortfall: float  # without `learn`, a draw whose mean is the policy's cost less the bound
    tally: Integers


def run_iteration(settings: Settings, pool: CutPool, task: Task) -> Result:
    """In a cycle, later laps only repeat earlier ones until the cuts change. So the iteration goes
    on with passes of half the length, then a quarter, and so on, each on the last one's cuts."""
    problem, steps = settings.problem, len(settings.problem.steps)
    longest = problem.laps(LONGEST_PASS)
    lengths = [longest >> halvings for halvings in range(longest.bit_length() if task.learn else 1)]
    room = sum(lengths) * (EARLY_ATTEMPTS if any(problem.decides_first) else 1)
    solver = Solver(problem, pool, settings.method, task.bases, room)
    random = np.random.default_rng([settings.seed, task.learn, task.number])
    explores = task.learn and task.states is None and _explores(task.number, settings.explore)
    trails = []
    for laps in lengths:
        uniform = random.random(laps * steps + problem.cyclic)
        incoming = np.full((len(uniform) + 1, pool.states.max()), np.nan)
        if explores:
            _scatter_states(problem, incoming[:-1], random)
        elif task.states is not None:
            incoming[:steps] = task.states
        incoming[0, : len(problem.initial)] = problem.initial
        trail = new_trail(np.arange(len(uniform)) % steps, incoming)._replace(uniform=uniform)
        solver.forward(trail)
        solver.backward(trail, settings.risk, task.learn)
        trails.append(trail)

    first, weights = trails[0], problem.weights(len(trails[0].cost))
    total = weights @ first.cost + weights[-1] * first.future[-1]
    visited = np.vstack(
        [trail.incoming[1 : 1 + laps * steps] for trail, laps in zip(trails, lengths, strict=True)]
    )
    return Result(
        solver.fresh_cuts(),
        pool.count,
        solver.bases,
        visited[:, : len(problem.states)].reshape(sum(lengths), steps, len(problem.states)),
        np.nan if explores or task.states is not None else float(total),
        float(weights @ first.shortfall / (1 - problem.cyclic * weights[-1])),
        solver.work.tally,
    )


def _explores(number: int, share: float) -> bool:
    return int((number + 1) * share) > int(number * share)


def _scatter_states(problem: Compiled, incoming: Floats, random: np.random.Generator) -> None:
    """At each stage, jump to a random state, or to a random level of one state, or carry on."""
    stage_starts, lower, upper = problem.state_ranges
    index = np.arange(len(incoming)) % len(problem.steps)
    shape = (len(incoming), len(problem.states))
    # Reaching past the range, then clipping, makes its ends as likely as they are in use.
    fraction = random.uniform(-0.02, 1.02, shape).clip(0, 1)
    levels = lower[index] + fraction * (upper - lower)[index]
    kind = random.integers(3, size=(len(incoming), 1))
    one = random.integers(shape[1], size=(len(incoming), 1)) == np.arange(shape[1])
    jumps = ((kind == 0) | ((kind == 1) & one)) & stage_starts[index, None]
    incoming[:, : shape[1]][jumps] = levels[jumps]
