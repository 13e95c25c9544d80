"""The highest of a node's cuts at a state. Only those known to be lower are passed over."""

from typing import Any, NamedTuple

import numpy as np

from sddp.compile.packing import Program
from sddp.solve.kernel.arrays import BLOCK, EMPTY, HIGHEST, SECTION, STATES, Cuts, Vector, Work
from sddp.solve.kernel.jit import routine, step
from sddp.solve.kernel.lanes import (
    LANES,
    counting,
    larger,
    largest,
    load,
    prefetch,
    row_of,
    same_address,
    shifted,
    some,
    spread,
    store,
    where,
)
from sddp.solve.kernel.sections import Sections, copy_of, search, sections_of

PREFETCHED, PARTS = 2_400, 4  # numbers, and in how many parts
HEIGHT, LEADER, LIMIT = range(3)


class Shelf(NamedTuple):
    """One node's cuts, term after term. They are numbered through the pool's, then the fresh."""

    old: Vector
    old_stride: int
    old_count: int
    new: Vector
    new_stride: int
    count: int
    order: Vector  # of the states
    state: Vector  # in that order
    heights: Vector
    found: Vector  # by the last scan: its HEIGHT, or NaN if that is out of date; LEADER; LIMIT
    folded: bool  # whether some states are defined, and so are part of `intercepts`
    steady_part: Vector  # the cuts' intercepts, with the steady states in them
    intercepts: Vector  # with all defined states in them
    sections: Sections  # its first cuts again, which then get no `heights`


@step
def shelf_of(program: Program, cuts: Cuts, work: Work, index: int, node: int) -> Any:
    shape = program.shapes[index]
    return Shelf(
        row_of(cuts.pool, shape.first_node + node),
        cuts.pool.shape[2],
        cuts.count[index],
        row_of(cuts.fresh, shape.first_node + node),
        cuts.fresh.shape[2],
        cuts.count[index] + cuts.fresh_count[index],
        row_of(program.integers, shape.state_order_at),
        row_of(work.vectors, STATES),
        row_of(work.heights, 0),
        row_of(work.vectors, HIGHEST),
        shape.deciding < shape.outgoing,
        row_of(work.heights, 1),
        row_of(work.heights, 2),
        sections_of(cuts.screen, work, index, shape.first_node + node, shape.outgoing),
    )


@step
def terms_of(shelf: Shelf, cut: int) -> tuple[Vector, int]:
    """The address of a cut's intercept, and the stride from it to each slope."""
    if cut < shelf.sections.count * SECTION:
        return copy_of(shelf.sections, cut), BLOCK
    if cut < shelf.old_count:
        return shifted(shelf.old, cut), shelf.old_stride
    return shifted(shelf.new, cut - shelf.old_count), shelf.new_stride


@routine
def add_terms(
    base: Vector,
    cuts: Vector,
    stride: int,
    count: int,
    order: Vector,
    state: Vector,
    states: int,
    target: Vector,
) -> float:
    """target = base + some states times the cuts' slopes in them. Returns the largest."""
    highest, slopes = spread(-np.inf), shifted(cuts, stride)
    whole = count - count % (4 * LANES)
    for start in range(0, whole, 4 * LANES):  # four sums at once, so that none waits for itself
        first, second = load(base, start), load(base, start + LANES)
        third, fourth = load(base, start + 2 * LANES), load(base, start + 3 * LANES)
        for index in range(states):
            row, level = shifted(slopes, order[index] * stride + start), state[index]
            first += level * load(row, 0)
            second += level * load(row, LANES)
            third += level * load(row, 2 * LANES)
            fourth += level * load(row, 3 * LANES)
        store(target, start, first)
        store(target, start + LANES, second)
        store(target, start + 2 * LANES, third)
        store(target, start + 3 * LANES, fourth)
        highest = larger(highest, larger(larger(first, second), larger(third, fourth)))
    for start in range(whole, count, LANES):
        height = load(base, start)
        for index in range(states):
            height += state[index] * load(slopes, order[index] * stride + start)
        height = where(counting(start) < count, height, -np.inf)
        store(target, start, height)
        highest = larger(highest, height)
    return largest(highest)


@step
def add_states(
    shelf: Shelf, base: Vector, first: int, end: int, target: Vector, skipped: int
) -> float:
    """The same for a range of a shelf's states. A `base` of `shelf.old` is the cuts' intercepts."""
    order, state, old = shifted(shelf.order, first), shifted(shelf.state, first), shelf.old_count
    start, cuts, count = shifted(base, skipped), shifted(shelf.old, skipped), old - skipped
    rest = shifted(target, skipped)
    highest = add_terms(start, cuts, shelf.old_stride, count, order, state, end - first, rest)
    if shelf.count > old:
        start = shelf.new if same_address(base, shelf.old) else shifted(base, old)
        new, count, rest = shelf.new, shelf.count - old, shifted(target, old)
        top = add_terms(start, new, shelf.new_stride, count, order, state, end - first, rest)
        highest = max(highest, top)
    return highest


@step
def scan(shelf: Shelf, base: Vector, states: int, limit: float) -> None:
    """Find the greatest height at `shelf.state`. It is exact only where it is above `limit`."""
    sections, found = shelf.sections, shelf.found
    found[HEIGHT] = add_states(shelf, base, 0, states, shelf.heights, sections.count * SECTION)
    found[LEADER], found[LIMIT] = EMPTY, -np.inf
    if sections.count:
        least = max(found[HEIGHT], limit)
        found[HEIGHT], found[LEADER] = search(sections, shelf.state, least)
        found[LIMIT] = limit


@step
def cut_above(shelf: Shelf, states: int, limit: float, moved: bool) -> int:
    """The highest cut at `shelf.state`, or EMPTY if it is not above `limit`."""
    found = shelf.found
    # Often only the future has moved, and the last scan still holds.
    if moved or np.isnan(found[HEIGHT]) or limit < found[HEIGHT] <= found[LIMIT]:
        scan(shelf, shelf.intercepts if shelf.folded else shelf.old, states, limit)
    if not found[HEIGHT] > limit:
        return EMPTY
    return newest_at(shelf, found[HEIGHT]) if found[LEADER] == EMPTY else int(found[LEADER])


@step
def newest_at(shelf: Shelf, height: float) -> int:
    """The last cut whose entry in `heights` is this."""
    start = (shelf.count - 1) // LANES * LANES
    while True:
        found = (load(shelf.heights, start) == height) & (counting(start) < shelf.count)
        if some(found) or start == 0:
            return int(largest(where(found, counting(start), 0.0)))
        start -= LANES


@step
def highest_cut(shelf: Shelf, state: Vector, states: int) -> float:
    for index in range(states):
        shelf.state[index] = state[shelf.order[index]]
    scan(shelf, shelf.old, states, -np.inf)
    return shelf.found[HEIGHT]


class Coming(NamedTuple):
    """The cuts that the next solve will scan, if it is at another node."""

    cuts: Vector
    stride: int
    terms: int
    lines: int  # of each term, in each of PARTS
    nodes: int  # from this one to it


@step
def coming_after(shelf: Shelf, cuts: Cuts, nodes: int, states: int) -> Any:
    first = shelf.sections.count * SECTION
    count = min(shelf.old_count - first, PREFETCHED // (1 + states)) if nodes else 0
    start = shifted(shelf.old, nodes * cuts.pool.shape[1] * shelf.old_stride + first)
    return Coming(start, shelf.old_stride, 1 + states, -(-count // (PARTS * LANES)), nodes)


@step
def fetch_part(coming: Coming, part: int) -> None:
    """Start loading them. On a wide lattice, the wait is much of a solve.

    Asking for all at once would wait too, so the parts are spread through this solve.
    """
    width, left = coming.lines * LANES, coming.lines * coming.terms
    place, end = part * width, (part + 1) * width
    while left > 0:  # nested loops would be unrolled, at more cost than the wait
        prefetch(coming.cuts, place)
        place, left = place + LANES, left - 1
        if place >= end:
            place, end = place + coming.stride - width, end + coming.stride
