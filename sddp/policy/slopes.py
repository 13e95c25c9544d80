"""How far the slopes of a policy's cuts may be from those that endless training would give."""

from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.policy.file import Contents

INSIDE = 2e-6  # of a state's range: at a limit the slope is one-sided, so it is read just inside
KINK = 1e-6  # of a state's range: a change of slope this near counts as at the point


class Cells(NamedTuple):
    """Places at the end of one stage, at each of which one state's slope is asked for."""

    stage: int
    points: Floats  # (cells, states)
    own: Integers  # by cell, that state
    lower: Floats  # by state, its range
    upper: Floats

    @classmethod
    def inside(
        cls, stage: int, points: Floats, own: Integers, lower: Floats, upper: Floats
    ) -> "Cells":
        margin = INSIDE * (upper - lower)
        return cls(stage, points.clip(lower + margin, upper - margin), own, lower, upper)


def cuts_seen(policy: Contents) -> np.ndarray:
    """(visits, stages): how many cuts came before each visit. Older files do not say."""
    if policy.cuts_seen is not None:
        return policy.cuts_seen
    ends = [policy.problem.last_step(stage) for stage in range(len(policy.problem.lattice))]
    share = np.arange(len(policy.visits))[:, None] / max(1, len(policy.visits))
    return (share * policy.pool.count[ends]).astype(np.int32)


def slopes_and_errors(policy: Contents, cells: Cells) -> tuple[Floats, Floats]:
    """Of the future cost, both shaped (nodes, cells)."""
    stage, points, own, lower, upper = cells
    index, rows = policy.problem.last_step(stage), np.arange(len(points))
    final = stage == len(policy.problem.lattice) - 1 and not policy.problem.cyclic
    spans, visits = np.maximum(upper - lower, 1e-300), policy.visits[:, stage].astype(float)
    slopes, errors = np.zeros((2, len(policy.pool.step(index)), len(points)))
    if not policy.pool.count[index] or not len(visits):
        return slopes, errors + (0.0 if final else np.nan)
    apart = np.abs(visits[:, own] - points[rows, own]).min(axis=0)
    reach = KINK * spans[own] + apart * (not final)
    half = max(1, cuts_seen(policy)[len(visits) // 2, stage])
    for node, cuts in enumerate(policy.pool.step(index)):
        heights, tilts = cuts[0] + points @ cuts[1:], cuts[1 + own]
        slopes[node] = tilts[rows, heights.argmax(axis=1)]
        others = [heights + way * reach[:, None] * tilts for way in (-1, 1)] + [heights[:, :half]]
        moved = [np.abs(tilts[rows, other.argmax(axis=1)] - slopes[node]) for other in others]
        errors[node] = np.maximum(moved[0], moved[1]) + (not final) * (
            1.5 * moved[2] + 2 * apart / spans[own] * np.abs(slopes[node])
        )
    return slopes, errors
