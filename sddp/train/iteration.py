"""One iteration as a task: a pure function of the cuts that it may see and its number."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.compile.multistage import WEIGHT_LEFT, Compiled
from sddp.risk import Risks
from sddp.solve.cuts import CutPool, FreshCuts
from sddp.solve.kernel.arrays import Bases
from sddp.solve.kernel.passes import EARLY_ATTEMPTS, Trail, new_trail
from sddp.solve.solver import Solver
from sddp.train.leaning import evidence

LONGEST_PASS = 420  # stages of a cycle; each lap adds a cut, and early ones are soon outdated
FARTHEST = 50_000  # stages of a cycle that a pass can reach


@dataclass(frozen=True, eq=False)
class Settings:
    problem: Compiled
    method: str
    risk: Risks
    seed: int
    explore: float
    parallel: int | None
    paths: dict[str, Floats] | None = None  # that a share of the forward passes follow
    path_share: float = 0.0


class Task(NamedTuple):
    number: int
    bases: Bases | None
    learn: bool = True  # if not, it only measures the policy
    states: Floats | None = None  # by step, the incoming states to make cuts at
    far: bool = False  # measure a cycle for as long as its costs still count
    leans: bool = False  # toward costly outcomes


class Result(NamedTuple):
    cuts: FreshCuts
    seen_count: Integers
    bases: Bases
    visited: Floats  # (laps, steps, states): the outgoing states that cuts were made at
    total: float  # the path's cost; NaN if it did not follow the policy
    shortfall: float  # without `learn`, a draw whose mean is the policy's cost less the bound
    tally: Integers
    excess: float  # the most that a cut was found above the solves that it stands for, relatively
    worst_lap: Floats  # the incoming states of the lap where cuts fell shortest
    evidence: tuple[float, float]  # for `Leaning`; zeros unless it was an ordinary pass


def run_iteration(settings: Settings, pool: CutPool, task: Task) -> Result:
    """In a cycle, later laps only repeat earlier ones until the cuts change. So the iteration goes
    on with passes of half the length, then a quarter, and so on, each on the last one's cuts."""
    problem, lap = settings.problem, len(settings.problem.steps) - settings.problem.entry
    longest = problem.laps(FARTHEST if task.far else LONGEST_PASS)
    lengths = [longest >> halvings for halvings in range(longest.bit_length() if task.learn else 1)]
    room = sum(lengths) * (EARLY_ATTEMPTS if any(problem.decides_first) else 1) if task.learn else 1
    solver = Solver(problem, pool, settings.method, task.bases, room)
    random = np.random.default_rng([settings.seed, task.learn, task.number])
    free = task.learn and task.states is None
    explores = free and _turn(task.number, settings.explore) is not None
    given = _given_path(settings, task.number) if free and not explores else None
    # What risk weighs most may be too rare for a pass to meet, so half go by its weights.
    tilts = not settings.risk.neutral and (task.number % 2 == 1 or not task.learn)
    leans = task.leans and settings.risk.neutral
    skipped = _laps_to_skip(problem, longest, random) if free and not (explores or given) else 0
    trails = []
    for laps, skip in zip(lengths, [skipped, *[0] * len(lengths)], strict=False):
        uniform = random.random(problem.entry + (skip + laps) * lap + problem.cyclic)
        incoming = np.full((len(uniform) + 1, pool.states.max()), np.nan)
        if explores:
            _scatter_states(problem, incoming[:-1], random)
        elif task.states is not None:
            incoming[: len(task.states)] = task.states
        incoming[0, : len(problem.initial)] = problem.initial
        if given:
            _follow(solver, given, incoming[:-1])
        trail = new_trail(problem.path(len(uniform)), incoming)._replace(uniform=uniform)
        if leans:
            trail.rival[:] = random.random(len(uniform))
        solver.forward(trail, settings.risk if tilts else None)
        learned = Trail(*(part[problem.entry + skip * lap :] for part in trail)) if skip else trail
        solver.backward(learned, settings.risk, task.learn)
        trails.append(trail)

    first, weights = trails[0], problem.weights(len(trails[0].cost))
    followed = not (explores or given) and task.states is None
    ordinary = followed and not (tilts or leans)
    total = weights @ first.cost + weights[-1] * first.future[-1]
    short = weights * first.shortfall
    # The laps that were not reached are taken to be like those that were.
    rest = weights[-1] / (weights[problem.entry] - weights[-1]) if problem.cyclic else 0.0
    by_lap = short[problem.entry :][: longest * lap].reshape(longest, lap).sum(axis=1)
    visited = [_by_lap(problem, t.incoming[1:])[-n:] for t, n in zip(trails, lengths, strict=True)]
    return Result(
        solver.fresh_cuts(),
        pool.count,
        solver.bases,
        np.vstack(visited)[:, :, : len(problem.states)],
        float(total) if ordinary else np.nan,
        float(short.sum() + rest * by_lap.sum()),
        solver.work.tally,
        _excess(problem, pool, first) if followed else 0.0,
        _by_lap(problem, first.incoming[:-1])[by_lap.argmax()],
        evidence(first) if ordinary else (0.0, 0.0),
    )


def _turn(number: int, share: float) -> int | None:
    """If iteration `number` is among an evenly spread share, how many came before it."""
    return int(number * share) if int((number + 1) * share) > int(number * share) else None


def _given_path(settings: Settings, number: int) -> dict[str, Floats] | None:
    turn = _turn(number - int(number * settings.explore), settings.path_share)
    if settings.paths is None or turn is None:
        return None
    return {name: paths[turn % len(paths)] for name, paths in settings.paths.items()}


def _follow(solver: Solver, path: dict[str, Floats], incoming: Floats) -> None:
    """Fill in the states that the policy reaches on a path, which a cycle takes again and again."""
    problem, lattice = solver.problem, solver.problem.lattice
    steps = problem.path(len(incoming) - 1)
    path = {name: np.resize(values, len(steps))[None] for name, values in path.items()}
    placed, position, node = lattice.place(path)[0], 0, None
    for turn, index in enumerate(steps):
        step, values = problem.steps[index], None
        if step.early:
            outcome = problem.early_node(position, node, 1)
        else:
            values = {name: path[name][:, position] for name in step.layer.names}
            node, position = placed[position : position + 1], position + 1
            outcome = node * len(step.layer.noise)
        state = incoming[turn, : len(step.lp.incoming)]
        (reached,) = solver.solve(index, state, outcome, values=values).outgoing
        incoming[turn + 1, : len(reached)] = reached


def _laps_to_skip(problem: Compiled, longest: int, random: np.random.Generator) -> int:
    """States that lie beyond a pass's length are reached by a walk, as often as they weigh."""
    beyond = problem.discounts[problem.lattice.cycle_from :].prod() ** longest
    if not problem.cyclic or beyond <= WEIGHT_LEFT or random.random() < 0.5:
        return 0
    return int(min(longest * (random.geometric(1 - beyond) - 1), problem.laps(FARTHEST)))


def _by_lap(problem: Compiled, states: Floats) -> Floats:
    """(laps, steps, states) from a row a position. Each lap gets the steps before the cycle too."""
    lap = len(problem.steps) - problem.entry
    starts = lap * np.arange((len(states) - problem.entry - problem.cyclic) // lap)
    steps = np.arange(len(problem.steps))
    return states[steps + starts[:, None] * (steps >= problem.entry)]


def _excess(problem: Compiled, pool: CutPool, trail: Trail) -> float:
    """The next stage's cuts only ever rise, so a true cut is never above its solves."""
    floor = pool.floor[trail.step]
    on_a_cut = trail.future > floor + 1e-6 * np.abs(floor)
    once = problem.program.shapes["early"][trail.step] == 0
    size = np.abs(trail.future) + np.abs(trail.cost).sum() + 10 * problem.unit
    return float((-trail.shortfall / size)[on_a_cut & once].max(initial=0.0))


def _scatter_states(problem: Compiled, incoming: Floats, random: np.random.Generator) -> None:
    """At each stage, jump to a random state, or to a random level of one state, or carry on."""
    if not len(problem.own):
        return
    stage_starts, lower, upper = problem.state_ranges
    index = problem.path(len(incoming))
    shape = (len(incoming), len(problem.states))
    # Reaching past the range, then clipping, makes its ends as likely as they are in use.
    fraction = random.uniform(-0.02, 1.02, shape).clip(0, 1)
    levels = lower[index] + fraction * (upper - lower)[index]
    kind = random.integers(3, size=(len(incoming), 1))
    one = random.choice(problem.own, (len(incoming), 1)) == np.arange(shape[1])
    jumps = ((kind == 0) | ((kind == 1) & one)) & stage_starts[index, None]
    jumps[:, problem.lags] = False  # drawn one by one, they would be no past that can happen
    incoming[:, : shape[1]][jumps] = levels[jumps]
