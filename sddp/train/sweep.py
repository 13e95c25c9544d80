"""One backward pass that makes cuts at many states in each stage.

An iteration carries news of the future along one path only, so cuts at different states are of
different ages, and the slopes between them are poor. In a sweep, each cut rests on all of the next
stage's. What error is left is then much the same at all states, and cancels in the slopes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.compile.multistage import Compiled
from sddp.solve.cuts import CutPool, FreshCuts
from sddp.solve.kernel.arrays import Bases
from sddp.solve.kernel.passes import EARLY_ATTEMPTS, new_trail
from sddp.solve.solver import Solver
from sddp.train.iteration import Settings

CHUNK = 32  # states in one task
JUMPING = 0.35  # the most of a wave's paths that jump in one stage
STAYING = 0.35  # and those that never do, so that they reach what a long dry spell leaves
RECENT = 200  # visits that stand for the policy's usual states


class Chunk(NamedTuple):
    stage: int  # whose end they are at
    states: Floats
    bases: Bases | None


class Swept(NamedTuple):
    cuts: FreshCuts
    tally: Integers


def swept_stages(problem: Compiled) -> Integers:
    """Those that another follows."""
    return np.arange(len(problem.lattice) - (not problem.cyclic))


def spread_states(
    problem: Compiled, visited: Floats, count: int, random: np.random.Generator
) -> Floats:
    """(count, stages, states), at the stages' ends.

    A third are the policy's usual states, a third are those with one level moved, and a third lie
    anywhere. The moved levels form a Latin hypercube.
    """
    recent = visited[-RECENT:]
    states = recent[random.integers(len(recent), size=count)].astype(float)
    _, lower, upper = problem.state_ranges
    spread, width = 2 * count // 3, len(problem.states)
    for stage in np.roll(swept_stages(problem), problem.cyclic):
        index = problem.program.shapes["following"][problem.last_step(stage)]
        ranks = random.permuted(np.tile(np.arange(spread), (width, 1)), axis=1).T
        levels = lower[index] + ranks / max(1, spread - 1) * (upper - lower)[index]
        moved = random.integers(width, size=(spread, 1)) == np.arange(width)
        moved[::2] = True
        moved[:, problem.lags] = False  # they keep a past that has happened
        ending = states[:, stage]
        ending[:spread][moved] = levels[moved]
        ending[:] = ending.clip(lower[index], upper[index])
    return states


def wave(
    solver: Solver, targets: Mapping[int, Floats], count: int, random: np.random.Generator
) -> Floats:
    """(count, stages, states) along the policy's paths, some of which jump to a stage's `targets`.

    A slope is the mean of the slopes that follow it, so it needs cuts where its state leads too.
    """
    problem = solver.problem
    states = np.empty((count, len(problem.lattice), len(problem.states)))
    state, chances = problem.initial, np.tile(problem.program.start, (count, 1))
    # In a cycle, the states that are kept follow on from those that end a first lap.
    again = problem.cyclic * (len(problem.steps) - problem.entry - 1)
    for index in problem.path(len(problem.steps) + again).tolist():
        step = problem.steps[index]
        odds = step.chances(chances)
        outcome = (odds / random.exponential(size=odds.shape)).argmax(axis=1)
        batch = solver.solve(index, state, outcome, order=np.argsort(outcome, kind="stable"))
        state, chances = batch.outgoing, step.transition[batch.node]
        if not step.early:
            if len(points := targets.get(step.stage, ())):
                state[random.permutation(count - int(STAYING * count))[: len(points)]] = points
            states[:, step.stage] = state
    return states


def chunks(states: Floats, stage: int, bases: Bases | None) -> list[Chunk]:
    """The tasks of one stage. Its states are sorted, so that each solve starts near the last."""
    ending = np.unique(states[:, stage], axis=0)
    return [Chunk(stage, ending[k : k + CHUNK], bases) for k in range(0, len(ending), CHUNK)]


def run_chunk(settings: Settings, pool: CutPool, chunk: Chunk) -> Swept:
    problem, count = settings.problem, len(chunk.states)
    last = problem.last_step(chunk.stage)
    first = int(problem.program.shapes["following"][last])
    attempts = EARLY_ATTEMPTS * problem.steps[first].early
    solver = Solver(problem, pool, settings.method, chunk.bases, count * max(1, attempts))

    def cut_at(before: int, index: int, states: Floats) -> None:
        # The pass makes no cut for a trail's first place.
        trail = new_trail(np.full(1 + count, index), np.vstack([states[:1], states]), before)
        solver.backward(trail, settings.risk, learn=True)

    for _ in range(attempts):
        nodes = np.arange(count) % problem.steps[first].outcomes
        cut_at(first, first + 1, solver.solve(first, chunk.states, nodes).outgoing)
    cut_at(last, first, chunk.states)
    return Swept(solver.fresh_cuts(), solver.work.tally)
