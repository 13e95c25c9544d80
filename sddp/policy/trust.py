"""Whether a policy can be trusted where it is being used. Each check warns if not."""

import math

import numpy as np
from scipy import special
from scipy.spatial import distance

from lattice.arrays import Floats
from lattice.cautions import warn
from sddp.compile.identity import Identity
from sddp.compile.money import ceiling_of
from sddp.compile.multistage import Compiled
from sddp.policy.file import Contents
from sddp.risk import Risks, named_only
from sddp.solve.kernel.trajectory import new_trajectory
from sddp.solve.solver import Solver

NEAR = 0.02  # of a state's range: cuts made this close serve
FAR = 0.1  # and where that cannot be measured, those further off than this do not
LARGE_GAP = 0.01
PASSES = 6
LEAST_PATHS = 10
FOUR_ERRORS = float(special.ndtr(4))


def check_start(policy: Contents, initial: Floats, trained_from: Floats) -> None:
    """For a start other than the one that the cuts were made from."""
    problem = policy.problem
    assert isinstance(problem, Compiled)
    if len(initial) and _apart(policy, initial[None], trained_from[None]).min() > NEAR:
        gap, usual = (_gap(policy, -1, start[None], 0) for start in (initial, trained_from))
        _warn_of_gap("The policy's cuts", problem, initial, gap, usual)


def check_ending(terminal: Contents, stage: int, ends: Floats, size: float) -> None:
    """For the states `ends`, which another problem values as `terminal` does after `stage`."""
    problem, visited = terminal.problem, terminal.visits[:, stage].astype(float)
    if (
        not len(visited)
        or not len(problem.states)
        or (stage == len(problem.lattice) - 1 and not problem.cyclic)
    ):
        return
    apart = _apart(terminal, ends, visited).min(axis=1)
    furthest = ends[apart.argmax()]
    if isinstance(problem, Compiled):
        if apart.max() > NEAR:
            gap, usual = (_gap(terminal, stage, states, size) for states in (ends, visited))
            _warn_of_gap("The cuts that value the end", problem, furthest, gap, usual)
        return
    outside = np.maximum(visited.min(axis=0) - ends, ends - visited.max(axis=0))
    if (outside.mean(axis=0) > FAR * _spans(terminal, ends)).any():
        _warn_of_gap("The cuts that value the end", problem, furthest, math.inf, 0.0)


def check_sample(totals: Floats, bound: float, sign: float, unit: float) -> None:
    """No policy's mean beats the bound, so a sample's that does has missed rare outcomes."""
    if len(totals) < LEAST_PATHS:
        return
    error = totals.std(ddof=1) / math.sqrt(len(totals))
    margin = special.stdtrit(len(totals) - 1, FOUR_ERRORS) * error + 1e-6 * (abs(bound) + unit)
    if sign * (bound - totals.mean()) > margin:
        warn(
            f"The simulated mean, {totals.mean():,.6g}, is more than four standard errors better "
            f"than the bound, {bound:,.6g}, which no policy can be. The {len(totals):,} paths have "
            "missed rare and costly outcomes, so their interval is false. Simulate more."
        )


def check_slopes(policy: Contents, slopes: Floats) -> None:
    """Slopes that only a lowered penalty can explain are too small."""
    ceiling = ceiling_of(policy.problem.money)
    if ceiling == math.inf:
        return
    spans = _spans(policy, policy.visits[:, 0])
    if (np.abs(slopes) * spans > ceiling / 100).any():
        warn(
            "Some of these marginal values are for levels from which a penalty far above the other "
            "costs may be paid. Training lowered it, so their true size is larger still."
        )


def _spans(policy: Contents, states: Floats) -> Floats:
    """Each state's range, or else the size of what has been seen of it."""
    seen = np.abs(np.vstack([*policy.visits[-50:], states, policy.problem.initial])).max(axis=0)
    if isinstance(policy.problem, Compiled):
        _, lower, upper = policy.problem.state_ranges
        widest = (upper - lower).max(axis=0)
        seen = np.where(widest < 100 * seen, widest, seen)
    return np.maximum(seen, 1e-300)


def _apart(policy: Contents, states: Floats, others: Floats) -> Floats:
    spans = _spans(policy, states)
    return distance.cdist(states / spans, others / spans, "chebyshev")


def _gap(policy: Contents, stage: int, states: Floats, size: float) -> float:
    """How far the cuts fall short along paths from some `states` after `stage`, relatively.

    Stage -1 is the very start. It is the lower end of what the few paths show.
    """
    problem = policy.problem
    assert isinstance(problem, Compiled)
    first = problem.last_step(stage) if stage >= 0 else 0
    steps = problem.path(first + len(problem.steps) + problem.cyclic)
    steps = steps[first:] if problem.cyclic else steps[first : len(problem.steps)]
    weights = np.append(1.0, problem.program.shapes["discount"][steps][:-1].cumprod())
    solver, random = Solver(problem, policy.pool, policy.method, room=1), np.random.default_rng(0)
    nodes, draws = problem.steps[first].layer.nodes.probability, np.empty((PASSES, 2))
    for draw, state in zip(draws, states[random.integers(len(states), size=PASSES)], strict=True):
        incoming = np.full((len(steps) + 1, policy.pool.states.max()), np.nan)
        incoming[int(stage >= 0), : len(state)] = state
        trail = new_trajectory(steps, incoming)._replace(uniform=random.random(len(steps)))
        if stage < 0:
            solver.forward(trail, None)
        else:
            trail.node[0] = node = random.choice(len(nodes), p=nodes)
            trail.future[0] = policy.pool.envelope(first, node, state[None])[0][0]
            solver.forward(trail.since(1), None, problem.steps[first].transition[node])
        solver.backward(trail, _risks(policy), learn=False)
        draw[:] = weights @ trail.residual, weights @ np.abs(trail.cost) + abs(trail.future[0])
    short, turnover = draws.T
    least = max(short.mean() - short.std(ddof=1) / math.sqrt(PASSES), 0.0)
    return float(least / max(size or turnover.mean(), least, problem.unit / 100))


def _risks(policy: Contents) -> Risks:
    """A function that a file knew only by name is left out, which understates the gap."""
    return Risks.of(None if named_only(policy.risk) else policy.risk, len(policy.problem.lattice))


def _warn_of_gap(whose: str, problem: Identity, state: Floats, gap: float, usual: float) -> None:
    if gap > LARGE_GAP + 3 * usual:
        levels = ", ".join(
            f"{n} = {x:.4g}" for n, x in list(zip(problem.states, state, strict=True))[:8]
        )
        found = "" if gap == math.inf else f" They are about {gap:.0%} too hopeful there."
        warn(
            f"{whose} were made at other levels than {levels}.{found} Train them from such "
            "levels, or with `explore`."
        )
