"""Choose among first decisions that are worth the same, and find how far they reach.

Decisions tie exactly where a reduced cost is zero, so holding all else at its limit leaves just
the optimal ones. Cuts that are still being learned also make false differences between states that
are worth nearly alike. So a second round may trade one state for another, if the stage's own
objective stays as it is and the future loses next to nothing.

Among those decisions a sum of squares is least at one point only, whichever optimum the solver
came upon. It is found by linear programs, on a grid of chords that is made finer and finer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from lattice.arrays import Floats
from sddp.errors import SolverError
from sddp.policy.first_stage import FirstStage, first_stages, linear_records, with_row
from sddp.policy.trained import Policy
from sddp.solve import highs
from sddp.solve.highs import LinearProgram, Status

NEXT_TO_NOTHING = 1e-6  # of the bound
EXACT, NEAR = 1e-9, 1e-3  # a reduced cost, over the costs and values that it is the difference of
NOISE = 2e-9  # in scaled numbers
CHORDS = 8  # for each square; those of the next grid are a quarter as long
FINEST = 2.0**-24  # chord, over the largest distance from a target
MOST_SOLVES = 100  # for one aim
BASIC = highspy.HighsBasisStatus.kBasic


@dataclass(frozen=True)
class Aim:
    """The least sum of `weight * (record - target) ** 2`, given as {name: (target, weight)}."""

    records: Mapping[str, tuple[float, float]]
    lasting: bool = True  # otherwise it binds only the aim that follows it


def steadiest(
    policy: Policy,
    paths: int | Mapping[str, Any],
    initial: Mapping[str, float],
    record: Sequence[str],
    aims: Sequence[Aim],
) -> dict[str, Floats]:
    """Columns as a simulation of the first stage has them, meeting each of `aims` in turn.

    Duals are left out, since they hold for all decisions that tie.
    """
    wanted = linear_records(policy, record)
    aimed = linear_records(policy, [name for aim in aims for name in aim.records])
    place = {name: row for row, name in enumerate(dict.fromkeys([*wanted, *aimed]))}
    loss = _doubt(policy) * abs(policy.bound) if len(policy.states) > 1 else 0.0
    found = []
    for stage in first_stages(policy, paths, initial, list(place)):
        change = _steady_change(stage, aims, place, loss)
        values = stage.at_optimum + stage.records @ change
        found.append(np.where(abs(values) < 1e-10 * abs(stage.at_optimum), 0.0, values))
    return {name: np.array([[values[place[name]]] for values in found]) for name in wanted}


def reach(
    policy: Policy,
    path: int | Mapping[str, Any],
    initial: Mapping[str, float],
    record: Sequence[str],
    loss: float,
) -> dict[str, tuple[float, float]]:
    """The least and most that each record can be, on its own, within `loss` of the optimum."""
    names = linear_records(policy, record)
    (stage,) = first_stages(policy, path, initial, names)
    instance = highs.load(with_row(stage.lp, stage.lp.cost, -np.inf, loss / stage.money))
    highs.configure(instance, {"simplex_strategy": 4})  # primal, as only the costs change
    columns = np.arange(len(stage.lp.cost), dtype=np.int32)
    ends = np.zeros((2, len(names)))
    for side, sign in enumerate((1.0, -1.0)):
        for row in np.flatnonzero(np.diff(stage.records.indptr)):
            weights = stage.records[[row]].toarray()[0]
            size = np.abs(weights).max() or 1.0
            instance.changeColsCost(len(columns), columns, sign * weights / size)
            bounded = highs.run(instance) == Status.kOptimal
            ends[side, row] = sign * (size * instance.getObjectiveValue() if bounded else -np.inf)
    ends += stage.at_optimum
    ends[abs(ends) < 1e-10 * abs(stage.at_optimum)] = 0.0
    return {name: (low, high) for name, (low, high) in zip(names, ends.T.tolist(), strict=True)}


def _doubt(policy: Policy) -> float:
    """Next to nothing, or less where the cuts are known better than that."""
    bounds = policy.log["bound"].to_numpy()
    doubt = policy.gap
    if doubt is None:
        doubt = np.ptp(bounds[len(bounds) // 2 :]) / (abs(bounds[-1]) or 1) if len(bounds) else 0.0
    return min(abs(doubt), NEXT_TO_NOTHING) if abs(doubt) > EXACT else 0.0


def _solve(instance: Any) -> Floats | None:
    """A choice among optima is a courtesy, so failing at it leaves the optimum that we have."""
    try:
        optimal = highs.run(instance) == Status.kOptimal
    except SolverError:
        return None
    return np.array(instance.getSolution().col_value) if optimal else None


def _steady_change(
    stage: FirstStage, aims: Sequence[Aim], place: Mapping[str, int], loss: float
) -> Floats:
    instance = highs.load(stage.lp)
    if (change := _solve(instance)) is None:
        return np.zeros(len(stage.lp.cost))
    duals = np.array(instance.getSolution().row_dual)
    basis = instance.getBasis()
    at_limit = np.array([status != BASIC for status in (*basis.col_status, *basis.row_status)])
    if _loose(exact := _held(stage.lp, change, duals, EXACT), at_limit):
        change = _meet(aims, exact, stage, place, change)
    # One cut always binds, and leaving that one moves only the future cost.
    if loss and _loose(near := _nearly(stage, change, duals, loss), at_limit) > 1:
        change = _meet(aims, near, stage, place, change)
    return change


def _loose(lp: LinearProgram, at_limit: np.ndarray) -> int:
    """How many of the variables and rows that pin the optimum are free to leave their limits."""
    free = np.append(lp.lower < lp.upper, lp.row_lower < lp.row_upper)
    return int(np.count_nonzero(free[: len(at_limit)] & at_limit))


def _held(lp: LinearProgram, point: Floats, duals: Floats, share: float) -> LinearProgram:
    """With each variable and row whose move would cost more than `share` held at `point`."""
    terms = abs(sparse.csr_array(lp.matrix * duals[:, None]))
    tolerance = share * (abs(lp.cost) + terms.sum(axis=0)) + NOISE
    columns = abs(lp.cost - duals @ lp.matrix) > tolerance
    rows = (sparse.csr_array(terms * (1 / tolerance)) > 1).sum(axis=1) > 0
    activity = lp.matrix @ point
    return lp._replace(
        lower=np.where(columns, point, lp.lower),
        upper=np.where(columns, point, lp.upper),
        row_lower=np.where(rows, activity, lp.row_lower),
        row_upper=np.where(rows, activity, lp.row_upper),
    )


def _nearly(stage: FirstStage, point: Floats, duals: Floats, loss: float) -> LinearProgram:
    lp, cuts = _held(stage.lp, point, duals, NEAR), slice(stage.rows, None)
    lp.row_lower[cuts], lp.row_upper[cuts] = stage.lp.row_lower[cuts], np.inf
    lp.lower[stage.future] = -np.inf
    lp.upper[stage.future] = point[stage.future] + loss / stage.money
    own = np.where(np.arange(len(point)) == stage.future, 0.0, lp.cost)
    return with_row(lp, own, float(own @ point), float(own @ point))


def _meet(
    aims: Sequence[Aim],
    lp: LinearProgram,
    stage: FirstStage,
    place: Mapping[str, int],
    point: Floats,
) -> Floats:
    passing = None
    for aim in aims:
        known = [name for name in aim.records if name in place]
        rows = np.array([place[name] for name in known], dtype=np.int64)
        target, weight = np.reshape([aim.records[name] for name in known], (-1, 2)).T
        moves = sparse.csr_array(stage.records[rows] * np.sqrt(weight)[:, None])
        offset = np.sqrt(weight) * (stage.at_optimum[rows] - target)
        point = _least_squares(lp if passing is None else passing, moves, offset, point)
        met = lp._replace(
            matrix=sparse.vstack([lp.matrix, moves], format="csr"),
            row_lower=np.append(lp.row_lower, moves @ point),
            row_upper=np.append(lp.row_upper, moves @ point),
        )
        lp, passing = (met, None) if aim.lasting else (lp, met)
    return point


def _least_squares(
    lp: LinearProgram, moves: sparse.csr_array, offset: Floats, point: Floats
) -> Floats:
    """Minimise |offset + moves @ x|², from the feasible `point`.

    Most terms cannot move at all. Each costs its tangent until it does, and only then gets chords.
    """
    unit = np.abs(offset + moves @ point).max(initial=0.0)
    if unit <= NOISE:
        return point
    moves, offset, width, count = moves / unit, offset / unit, len(point), len(offset)
    instance = highs.load(
        LinearProgram(
            np.zeros(width + count),
            np.append(lp.lower, np.full(count, -np.inf)),
            np.append(lp.upper, np.full(count, np.inf)),
            sparse.block_array([[lp.matrix, None], [moves, -sparse.eye_array(count)]]).tocsr(),
            np.append(lp.row_lower, -offset),
            np.append(lp.row_upper, -offset),
        )
    )
    terms, distance = width + np.arange(count, dtype=np.int32), offset + moves @ point
    instance.changeColsCost(count, terms, distance)
    moving: np.ndarray = np.empty(0, np.int32)
    chord, start = 0.25, np.empty(0)
    for _ in range(MOST_SOLVES):
        solution = _solve(instance)
        if solution is None:
            break
        found = offset + moves @ solution[:width]
        fresh = np.setdiff1d(np.flatnonzero(abs(found - distance) > FINEST), moving)
        if len(fresh):
            moving = np.append(moving, fresh).astype(np.int32)
            _add_chords(instance, len(lp.row_lower) + fresh)
            instance.changeColsCost(len(fresh), terms[fresh], np.zeros(len(fresh)))
        else:
            inside = abs((found[moving] - start) / chord - CHORDS / 2) < CHORDS / 2 - 0.5
            gained = distance @ distance - found @ found > chord**2 / 4
            point, distance = solution[:width], found
            if inside.all() or not gained:
                chord /= 4
            if chord < FINEST or not len(moving):
                break
        # The grid has a point at each target, so that a target that can be met is met exactly.
        start = chord * (np.round(distance[moving] / chord) - CHORDS // 2)
        slopes = (start[:, None] + chord * (np.arange(CHORDS) + 0.5)).ravel()
        chords = width + count + np.arange(len(slopes), dtype=np.int32)
        instance.changeColsBounds(len(moving), terms[moving], start, start)
        instance.changeColsBounds(len(chords), chords, 0 * slopes, np.full(len(chords), chord))
        instance.changeColsCost(len(chords), chords, slopes)
    return point


def _add_chords(instance: Any, rows: np.ndarray) -> None:
    count = CHORDS * len(rows)
    nothing, entries = np.zeros(count), np.repeat(rows, CHORDS).astype(np.int32)
    starts = np.arange(count, dtype=np.int32)
    status = instance.addCols(count, nothing, nothing, nothing, count, starts, entries, nothing - 1)
    highs.check(status, "take more variables")
