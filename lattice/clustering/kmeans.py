"""k-means for very many points in a few dimensions, with the very cells that scikit-learn finds.

It is greedy k-means++ (Arthur and Vassilvitskii) and then Lloyd's rounds, from the same random
numbers. scikit-learn finds distances by matrix products, which in two dimensions is several times
slower than a plain loop. The two round differently, so wherever a choice is close enough to hang on
that, this gives up, and the caller asks scikit-learn.
"""

import numba
import numpy as np

from lattice.arrays import Floats, Integers

CLOSE = 1e-12  # of a squared distance, relative to the squared sizes that it is worked out from
TOLERANCE = 1e-4  # the squared movement of centres, over a column's variance, that ends the rounds
BLOCK = 128


def quick_cells(
    sample: Floats, points: Floats, count: int, rounds: int, seed: int
) -> tuple[Floats, Integers] | None:
    """The centres of a sample, and the cell of each point. Both are (dimensions, points)."""
    random, size = np.random.RandomState(seed), sample.shape[1]
    first = random.choice(size, p=np.full(size, 1 / size))
    draws = random.uniform(size=(count - 1, 2 + int(np.log(count))))
    shape = (0,) * len(sample)  # a tuple's length is compiled in, so loops over it unroll
    centres, sure = _seeds(shape, sample, first, draws)
    cell, enough = np.empty(size, np.int64), TOLERANCE * sample.var(axis=1).mean()
    for done in range(rounds):
        if not (sure and _assign(shape, sample, centres, cell)):
            return None
        sizes = np.bincount(cell, minlength=count)
        if not sizes.all():
            return None
        if not done:  # neighbours side by side let `_assign` pass over most centres
            order = np.argsort(cell.astype(np.uint16), kind="stable")
            sample, cell = sample.take(order, axis=1), cell[order]
        before = centres
        centres = np.column_stack([np.bincount(cell, row) / sizes for row in sample])
        if ((centres - before) ** 2).sum() <= enough:
            break
    cell = np.empty(points.shape[1], np.int64)
    apart = np.diff(np.sort(centres[:, 0])).min() > 1e-9  # nodes are numbered in this order
    return (centres, cell) if apart and _assign(shape, points, centres, cell) else None


def _compiled(function):  # type: ignore[no-untyped-def]
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is nowhere to keep it
        return numba.njit(function, **options)


@_compiled
def _assign(shape: tuple[int, ...], points: Floats, centres: Floats, cell: Integers) -> bool:
    """Fill in each point's nearest centre. False if another is about as near."""
    best, second, block = np.empty(BLOCK), np.empty(BLOCK), np.zeros((len(shape), BLOCK))
    nearest, doubts = np.zeros(BLOCK, np.int64), 0
    box, gaps = np.empty((len(shape), 2)), np.empty(len(centres))
    for start in range(0, len(cell), BLOCK):
        size = min(BLOCK, len(cell) - start)
        for axis in range(len(shape)):
            low, high = 1e300, -1e300
            for i in range(size):
                best[i] = second[i] = 1e300
                block[axis, i] = value = points[axis, start + i]
                low, high = min(low, value), max(high, value)
            box[axis, 0], box[axis, 1] = low, high
        within = 1e300  # every point of the block is this near to some centre
        for centre in range(len(centres)):
            gap = span = 0.0
            for axis in range(len(shape)):
                below, above = (
                    box[axis, 0] - centres[centre, axis],
                    centres[centre, axis] - box[axis, 1],
                )
                gap, span = gap + max(below, above, 0.0) ** 2, span + min(below, above) ** 2
            gaps[centre], within = gap, min(within, span)
        for centre in range(len(centres)):
            if gaps[centre] > 1.001 * within + 1e-6:
                continue
            for i in range(BLOCK):
                distance = 0.0
                for axis in range(len(shape)):
                    distance += (block[axis, i] - centres[centre, axis]) ** 2
                least, owner = best[i], nearest[i]
                second[i] = min(second[i], max(least, distance))
                nearest[i] = centre if distance < least else owner
                best[i] = min(least, distance)
        for i in range(size):
            reach = 1.0 + best[i]
            for axis in range(len(shape)):
                reach += block[axis, i] ** 2
            cell[start + i] = nearest[i]
            doubts += second[i] - best[i] < CLOSE * reach
    return doubts == 0


@_compiled
def _seeds(
    shape: tuple[int, ...], points: Floats, first: int, draws: Floats
) -> tuple[Floats, bool]:
    """Each centre is the best of a few points, drawn by their squared distance from the others."""
    size = points.shape[1]
    centres, sums = np.empty((len(draws) + 1, len(shape))), np.empty(size)
    closest, chosen = np.full(size, 1e300), first
    for centre in range(len(centres)):
        for axis in range(len(shape)):
            centres[centre, axis] = points[axis, chosen]
        if centre == len(draws):
            break
        total = 0.0
        for i in range(size):
            distance = 0.0
            for axis in range(len(shape)):
                distance += (points[axis, i] - centres[centre, axis]) ** 2
            closest[i] = min(closest[i], distance)
            total += closest[i]
            sums[i] = total
        least, blur = 1e300, CLOSE * (size + total)
        for draw in draws[centre]:
            candidate, above = 0, size - 1
            while candidate < above:
                middle = (candidate + above) // 2
                if sums[middle] < draw * total:
                    candidate = middle + 1
                else:
                    above = middle
            left, beyond = 0.0, sums[candidate] - draw * total
            for i in range(size):
                distance = 0.0
                for axis in range(len(shape)):
                    distance += (points[axis, i] - points[axis, candidate]) ** 2
                left += min(closest[i], distance)
            tied = abs(left - least) < blur and candidate != chosen
            if tied or not blur < beyond < closest[candidate] - blur:
                return centres, False
            if left < least:
                least, chosen = left, candidate
    return centres, True
