"""How far the slopes of a policy's cuts may be from those that endless training would give.

Cuts bound the future from one side only, so this is an estimate. It adds up three things:

- What is still being learned: how far the slope moved of late, how much the highest cuts at the
  point disagree, and how thinly they lie. That is scaled by the root of how much the whole stage's
  slopes moved in the later half of training, so it is zero once they have stopped.
- What was never seen: beyond the levels visited of late, the slope may be any that the state has
  in any stage.
- The jump in the slope, if the point is on a kink.

The weights are fitted so that nine in ten true errors lie within the sum, as
`benchmarks/calibration.py` checks.
"""

from typing import NamedTuple

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.policy.file import Contents
from sddp.solve.kernel.arrays import Vector, aligned
from sddp.solve.kernel.jit import entry, routine, step
from sddp.solve.kernel.lanes import (
    LANES,
    counting,
    larger,
    largest,
    load,
    row_of,
    smaller,
    smallest,
    some,
    spread,
    where,
)

INSIDE = 2e-6  # of a state's range: at a limit the slope is one-sided, so it is read just inside
KINK = 1e-6  # and a change of slope this near is at the point
SAME = 1e-4  # and a visit this near is to the point
RIVALS = 8  # the highest cuts at a point
NEIGHBOURS = 5  # visits, of which the furthest shows how thinly they lie
SAMPLE = 32  # visits that stand for a stage
LATEST = 50  # cuts that show the usual size of a slope

MOVED, DISAGREEING, THIN, USUAL = 3.0, 4.4, 0.7, 0.065
SWEPT, FIRST = 4.5, 18.0
BELOW, ABOVE, FAR = 7.0, 4.0, 0.05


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

    @property
    def levels(self) -> Floats:
        """By cell, of its own state."""
        return self.points[np.arange(len(self.own)), self.own]

    @property
    def spans(self) -> Floats:
        """By state. One that cannot move is measured by its size."""
        return np.where(self.upper > self.lower, self.upper - self.lower, 1 + np.abs(self.upper))


def cuts_seen(policy: Contents) -> np.ndarray:
    """(visits, stages): how many cuts came before each visit. Older files do not say."""
    if policy.cuts_seen is not None:
        return policy.cuts_seen
    ends = [policy.problem.last_step(stage) for stage in range(len(policy.problem.lattice))]
    share = np.arange(len(policy.visits))[:, None] / max(1, len(policy.visits))
    return (share * policy.pool.count[ends]).astype(np.int32)


class Signs(NamedTuple):
    """What the cuts say at each cell. Distances are shares of the range of the cell's state."""

    slope: Floats
    moved: Floats  # since an earlier number of cuts
    spread: Floats  # to the furthest slope among the rivals
    facet: Floats  # the distance over which the highest cut stays so
    jump: Floats  # at a kink


class Slopes:
    """Of a policy's future cost, with their errors."""

    def __init__(self, policy: Contents) -> None:
        self.policy, self.seen = policy, cuts_seen(policy)
        ends = [policy.problem.last_step(stage) for stage in range(len(policy.problem.lattice))]
        self._cuts = [policy.pool.step(end) for end in ends]
        self._floors = policy.pool.floor[ends]
        tilts = [cuts[:, 1:] for cuts in self._cuts]
        self._least = np.min([tilt.min(axis=(0, 2), initial=0.0) for tilt in tilts], axis=0)
        self._most = np.max([tilt.max(axis=(0, 2), initial=0.0) for tilt in tilts], axis=0)

    def at(self, cells: Cells) -> tuple[Floats, Floats]:
        """The slopes and their errors, both shaped (nodes, cells)."""
        stage, own, problem = cells.stage, cells.own, self.policy.problem
        # The floor counts as the oldest cut.
        nodes, terms, count = self._cuts[stage].shape
        cuts = aligned(nodes, terms, 1 + count)
        cuts[:, 0, 0], cuts[:, :, 1:] = self._floors[stage], self._cuts[stage]
        visits, seen = self.policy.visits[:, stage].astype(float), 1 + self.seen[:, stage]
        given = stage == len(problem.lattice) - 1 and not problem.cyclic
        if given or not len(visits):
            signs = _signs(cuts, cells, np.ones(len(own), np.int64))
            return signs.slope, signs.jump + (0.0 if given else np.nan)

        half, usual = seen[len(seen) // 2], np.abs(cuts[:, 1:, -LATEST:]).mean(axis=2)
        worth = usual.mean(axis=0) * cells.spans + 1e-300
        shares = worth / worth.sum()
        apart = _squared_distances(cells, visits, shares)
        # Where cuts were made at the very point, it is the last of those that counts.
        signs = _signs(cuts, cells, np.where(apart < SAME**2, seen, half).max(axis=1, initial=half))
        apart.partition(rank := min(NEIGHBOURS, len(visits)) - 1, axis=1)
        size = np.abs(signs.slope)
        learning = (
            MOVED * signs.moved
            + DISAGREEING * np.sqrt(signs.spread * signs.facet * size)
            + THIN * np.sqrt(apart[:, rank]) * size
            + USUAL * usual[:, own]
        ) * np.sqrt(_drift(cuts, visits, half)[:, own])
        learning /= 1 + _swept(seen) * shares[own]
        unseen = self._beyond(cells, visits[len(visits) // 2 :], signs.slope)
        unseen += FAR * apart[:, : rank + 1].min(axis=1) * size
        return signs.slope, learning + unseen + signs.jump

    def _beyond(self, cells: Cells, visits: Floats, slopes: Floats) -> Floats:
        own, level, size = cells.own, cells.levels, np.abs(slopes)
        below = (visits.min(axis=0)[own] - level) / cells.spans[own] - SAME
        above = (level - visits.max(axis=0)[own]) / cells.spans[own] - SAME
        falls = np.clip(BELOW * below, 0, 1) * np.maximum(slopes - self._least[own], size)
        rises = np.clip(ABOVE * above, 0, 1) * np.maximum(self._most[own] - slopes, size)
        return np.asarray(falls + rises)


def _squared_distances(cells: Cells, visits: Floats, weights: Floats) -> Floats:
    """(cells, visits). A cell's own state counts in full, and the others by their weights."""
    points, visits = ((states - cells.lower) / cells.spans for states in (cells.points, visits))
    squares = (points * weights) @ (-2 * visits.T)
    squares += visits**2 @ weights
    squares += (points**2 @ weights)[:, None]
    for state in np.unique(cells.own):
        rows = np.flatnonzero(cells.own == state)
        squares[rows] += (1 - weights[state]) * (points[rows, state, None] - visits[:, state]) ** 2
    return np.maximum(squares, 0.0, out=squares)


def _drift(cuts: Floats, visits: Floats, half: int) -> Floats:
    """(nodes, states): by what share the slopes at some visits moved after `half` cuts."""
    sample = visits[np.linspace(0, len(visits) - 1, SAMPLE).astype(int)]
    heights = np.column_stack([np.ones(SAMPLE), sample]) @ cuts
    now, then = (
        np.take_along_axis(cuts[:, 1:], among.argmax(axis=2)[:, None], axis=2)
        for among in (heights, heights[:, :, :half])
    )
    moved = np.abs(now - then)
    return np.minimum((moved / (np.abs(now) + moved + 1e-300)).mean(axis=2), 0.5)


def _swept(seen: Integers) -> float:
    """A sweep moves slopes far, and leaves little error in a state that holds most of the value.

    The first does so most of all. A sweep's visits are those that saw the same number of cuts.
    """
    counts, sizes = np.unique(seen, return_counts=True)
    late = np.unique(seen[len(seen) // 2 :], return_counts=True)
    widest = late[1].argmax()
    width, before = late[1][widest], sizes[counts < late[0][widest]].max(initial=0)
    return float(SWEPT * width / len(seen) + FIRST * (max(0, width - 3 * before) / len(seen)) ** 2)


def _signs(cuts: Floats, cells: Cells, earlier: Integers) -> Signs:
    """Each is shaped (nodes, cells)."""
    found, spans = np.empty((len(cuts), len(Signs._fields), len(cells.own))), cells.spans[cells.own]
    points = np.column_stack([np.ones(len(spans)), cells.points])
    place = (cells.levels - cells.lower[cells.own]) / spans
    own, earlier = 1 + cells.own.astype(np.int64), earlier.astype(np.int64)
    heights, rivals = aligned(len(points), cuts.shape[2]), np.empty((2, RIVALS))
    for node, terms in enumerate(cuts):
        np.matmul(points, terms, out=heights)
        _read(heights, terms, own, earlier, spans, place, rivals, found[node])
    return Signs(*found.transpose(1, 0, 2))


@entry
def _read(
    heights: Floats,
    terms: Floats,
    own: Integers,
    earlier: Integers,
    spans: Floats,
    place: Floats,
    rivals: Floats,
    found: Floats,
) -> None:
    """Fill in one node's `Signs` from its cuts' (cells, cuts) heights."""
    count = heights.shape[1]
    for cell in range(len(own)):
        height, tilt = row_of(heights, cell), row_of(terms, own[cell])
        best = _newest_highest(height, count)
        highest, slope = height[best], tilt[best]
        slope_then = tilt[_newest_highest(height, min(earlier[cell], count))]
        down, up, jump = spread(place[cell]), spread(1.0 - place[cell]), spread(0.0)
        for rank in range(RIVALS):
            rivals[0, rank], rivals[1, rank] = np.inf, 0.0
        for start in range((count - 1) // LANES * LANES, -1, -LANES):
            short = where(counting(start) < count, highest - load(height, start), np.inf)
            turn = load(tilt, start) - slope
            gain = where(abs(turn) > 1e-7 * abs(slope), turn * spans[cell], 0.0)
            jump = where(short < KINK * abs(gain), larger(jump, abs(turn)), jump)
            reach = short / abs(gain)
            up = where(gain > 0.0, smaller(up, reach), up)
            down = where(gain < 0.0, smaller(down, reach), down)
            if some(short < rivals[0, RIVALS - 1]):
                for cut in range(min(start + LANES, count) - 1, start - 1, -1):
                    _note_rival(rivals, highest - height[cut], abs(tilt[cut] - slope))
        furthest = 0.0
        for rank in range(RIVALS):
            furthest = max(furthest, rivals[1, rank])
        found[0, cell], found[1, cell], found[2, cell] = slope, abs(slope - slope_then), furthest
        found[3, cell], found[4, cell] = smallest(down) + smallest(up), largest(jump)


@routine
def _newest_highest(height: Vector, count: int) -> int:
    top, cut = spread(-np.inf), spread(0.0)
    for start in range(0, count, LANES):
        higher = (load(height, start) >= top) & (counting(start) < count)
        top, cut = where(higher, load(height, start), top), where(higher, counting(start), cut)
    return int(largest(where(top == largest(top), cut, 0.0)))


@step
def _note_rival(rivals: Floats, short: float, turn: float) -> None:
    """Keep the cuts that fall least short, in that order."""
    rank = RIVALS
    while rank > 0 and short < rivals[0, rank - 1]:
        rank -= 1
        if rank + 1 < RIVALS:
            rivals[0, rank + 1], rivals[1, rank + 1] = rivals[0, rank], rivals[1, rank]
    if rank < RIVALS:
        rivals[0, rank], rivals[1, rank] = short, turn
