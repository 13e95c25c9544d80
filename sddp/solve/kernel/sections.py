"""Find the highest cut of a `Screen`, reading only the blocks whose bounds leave it in doubt."""

from typing import Any, NamedTuple

import numpy as np

from sddp.solve.kernel.arrays import (
    ANCHORS,
    ANCHORS_USED,
    BLOCK,
    EMPTY,
    SECTION,
    SUSPECTS,
    Screen,
    Vector,
    Work,
)
from sddp.solve.kernel.jit import outline, routine, step
from sddp.solve.kernel.lanes import (
    LANES,
    append_flagged,
    counting,
    larger,
    largest,
    load,
    load_singles,
    prefetch,
    row_of,
    shifted,
    smaller,
    smallest,
    spread,
    where,
)


class Sections(NamedTuple):
    """One node's part of a `Screen`."""

    count: int
    states: int
    blocks: Vector
    node_stride: int
    block_stride: int  # from one section to the next
    guides: Vector
    guide_stride: int
    anchors_used: Vector  # by the last search, and the other one before that
    suspects: Vector  # how many blocks the last search read, then those blocks


@step
def sections_of(screen: Screen, work: Work, index: int, node: int, states: int) -> Any:
    blocks, guides = screen.blocks, screen.guides
    return Sections(
        screen.sections[index],
        states,
        shifted(row_of(blocks, 0), node * blocks.shape[2]),
        blocks.shape[2],
        blocks.shape[1] * blocks.shape[2],
        shifted(row_of(guides, 0), index * guides.shape[2]),
        guides.shape[1] * guides.shape[2],
        row_of(work.indices, ANCHORS_USED),
        row_of(work.indices, SUSPECTS),
    )


@step
def terms_at(sections: Sections, block: int) -> Vector:
    start = (ANCHORS + 2 * sections.states) * LANES + block % BLOCK * (1 + sections.states) * BLOCK
    return shifted(sections.blocks, block // BLOCK * sections.block_stride + start)


@step
def copy_of(sections: Sections, cut: int) -> Vector:
    """The address of a cut's intercept. A search has just read it, unlike the pool's."""
    section = cut // SECTION
    place = int(sections.guides[section * sections.guide_stride + SECTION + cut % SECTION])
    return shifted(terms_at(sections, section * BLOCK + place // BLOCK), place % BLOCK)


@step
def fetch_bounds(sections: Sections, nodes: int) -> None:
    """Start loading what the last search read, but so many nodes on, as the next will be alike."""
    for section in range(sections.count if nodes else 0):
        rows = nodes * sections.node_stride + section * sections.block_stride
        prefetch(sections.blocks, rows + sections.anchors_used[0] * LANES)
        prefetch(sections.blocks, rows + sections.anchors_used[1] * LANES)
        for row in range(ANCHORS, ANCHORS + 2 * sections.states, 2):
            prefetch(sections.blocks, rows + row * LANES)
            prefetch(sections.blocks, rows + row * LANES + LANES)


@step
def fetch_suspects(sections: Sections, nodes: int) -> None:
    """Likewise."""
    for turn in range(sections.suspects[0] if sections.count and nodes else 0):
        terms = terms_at(sections, np.int64(sections.suspects[1 + turn]))
        for start in range(0, (1 + sections.states) * BLOCK, LANES):
            prefetch(terms, nodes * sections.node_stride + start)


@outline
def nearest_anchor(anchors: Vector, state: Vector, states: int) -> int:
    first, second = spread(0.0), spread(0.0)
    for index in range(states):
        weight = anchors[states * ANCHORS + index]
        first += weight * abs(load(anchors, index * ANCHORS) - state[index])
        second += weight * abs(load(anchors, index * ANCHORS + LANES) - state[index])
    least = smallest(smaller(first, second))
    places = where(second == least, counting(LANES), where(first == least, counting(0), 0.0))
    return int(largest(places))


@outline
def list_suspects(sections: Sections, state: Vector, least: float) -> None:
    """The blocks whose bounds are above `least`."""
    states, used, count = sections.states, sections.anchors_used, 0
    anchors = shifted(sections.guides, (sections.count - 1) * sections.guide_stride + 2 * SECTION)
    nearest = nearest_anchor(anchors, state, states)
    used[0], used[1] = nearest, used[1] if nearest == used[0] else used[0]
    for section in range(sections.count):
        rows = shifted(sections.blocks, section * sections.block_stride)
        first = load_singles(rows, nearest * LANES)
        second = load_singles(rows, nearest * LANES + LANES // 2)
        for index in range(states):
            distance = state[index] - anchors[index * ANCHORS + nearest]
            slopes = (ANCHORS + 2 * index + (distance > 0)) * LANES
            first += distance * load_singles(rows, slopes)
            second += distance * load_singles(rows, slopes + LANES // 2)
        found = shifted(sections.suspects, 1)
        count = append_flagged(found, count, ~(first <= least), section * BLOCK)
        count = append_flagged(found, count, ~(second <= least), section * BLOCK + LANES)
    sections.suspects[0] = count


@routine
def search(sections: Sections, state: Vector, least: float) -> tuple[float, int]:
    """The highest cut's height and number, or `least` and EMPTY if none is higher than that."""
    list_suspects(sections, state, least)
    top, leaders = spread(least), spread(0.0)
    for turn in range(sections.suspects[0]):  # with no branch, so that the loads overlap
        block = np.int64(sections.suspects[1 + turn])
        terms = terms_at(sections, block)
        first, second = load(terms, 0), load(terms, LANES)
        for index in range(sections.states):
            first += state[index] * load(terms, (1 + index) * BLOCK)
            second += state[index] * load(terms, (1 + index) * BLOCK + LANES)
        places = counting(block * BLOCK) + where(second >= first, LANES, 0.0)
        height = larger(first, second)
        top, leaders = larger(top, height), where(height >= top, places, leaders)
    highest = largest(top)
    if not highest > least:
        return least, EMPTY
    place = int(largest(where(top == highest, leaders, 0.0)))
    return highest, int(sections.guides[place // SECTION * sections.guide_stride + place % SECTION])
