"""Find the highest cut of a `Screen`, reading only the blocks whose bounds leave it in doubt."""

from typing import Any, NamedTuple

import numpy as np

from sddp.solve.kernel.arrays import (
    ANCHORS,
    BLOCK,
    BOUND_ROWS,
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
    rows: Vector  # where those that made the last bounds start: the tops, then each state's slopes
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
        row_of(work.indices, BOUND_ROWS),
        row_of(work.indices, SUSPECTS),
    )


@step
def terms_at(sections: Sections, block: int) -> Vector:
    row = ANCHORS + 2 * sections.states + block % BLOCK * (1 + sections.states)
    return shifted(sections.blocks, block // BLOCK * sections.block_stride + row * BLOCK)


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
        for term in range(1 + sections.states):
            prefetch(sections.blocks, rows + sections.rows[term])
            prefetch(sections.blocks, rows + sections.rows[term] + LANES)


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
    states, rows, count = sections.states, sections.rows, 0
    anchors = shifted(sections.guides, (sections.count - 1) * sections.guide_stride + 2 * SECTION)
    nearest = nearest_anchor(anchors, state, states)
    anchor, rows[0] = shifted(anchors, nearest), nearest * BLOCK
    for index in range(states):
        rows[1 + index] = (ANCHORS + 2 * index + (state[index] > anchor[index * ANCHORS])) * BLOCK
    for start in range(0, sections.count * BLOCK, LANES):
        lanes = shifted(sections.blocks, start // BLOCK * sections.block_stride + start % BLOCK)
        bound = load(lanes, rows[0])
        for index in range(states):
            bound += (state[index] - anchor[index * ANCHORS]) * load(lanes, rows[1 + index])
        count = append_flagged(shifted(sections.suspects, 1), count, bound > least, start)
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
