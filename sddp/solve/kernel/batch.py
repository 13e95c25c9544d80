"""Solve a batch of one step's programs: restart each from the last, and ask HiGHS if that fails."""

from typing import Any

from sddp.compile.packing import Program
from sddp.solve.kernel.arrays import (
    HIGHS_SOLVES,
    LP,
    PIVOTS,
    RETRIES,
    SOLVES,
    Array,
    Bases,
    Batch,
    Cuts,
    Work,
    view,
)
from sddp.solve.kernel.basis import place, price, settle
from sddp.solve.kernel.certify import certify
from sddp.solve.kernel.factorise import factorise
from sddp.solve.kernel.jit import call_fallback, entry, outline, step
from sddp.solve.kernel.simplex import choose_leaving, pivot
from sddp.solve.kernel.slots import EMPTY, bring_in_cut, change_node, fetch_cuts, write_slot

# How much of the last solve is out of date.
BOUNDS, PRICES, INVERSE = range(3)
# Stand-in bounds for each factorisation: a near one keeps precision, a far one excludes nothing.
BOXES = (1e4, 1e4, 1e7, 1e10)
REFINEMENTS = 2


@entry
def solve_batch(
    program: Program, cuts: Cuts, bases: Bases, work: Work, index: int, batch: Batch, size: int
) -> bool:
    """Solve the first `size` items of `batch.order`. False if HiGHS found one with no answer."""
    shape = program.shapes[index]
    lp = view(program, bases, work, index)
    for number in range(3 * lp.variables + shape.entries + 1):
        work.numbers[number] = program.numbers[index, number]
    lp.lower[lp.outgoing] = cuts.floor[index] / lp.scale[lp.outgoing]
    moving = program.moving[index, : shape.moving]
    for variable in range(lp.variables):
        lp.direction[variable] = bases.direction[index, variable]

    stale, last_node = INVERSE, -1
    for turn in range(size):
        item = batch.order[turn]
        node = shape.first_node + batch.node[item]
        load(lp, shape, program.varying[index], work.numbers, batch, item)
        following = shape.first_node + batch.node[batch.order[min(turn + 1, size - 1)]]
        if following != node:
            fetch_cuts(cuts, index, following, lp.outgoing)
        solved = False
        if work.use_restart:
            if shape.entries_vary:
                stale = INVERSE
            elif stale != INVERSE and node != last_node:
                stale = PRICES if change_node(lp, cuts, index, node) else INVERSE
            elif shape.costs_vary:
                stale = max(stale, PRICES)
            solved = restart(lp, cuts, index, node, stale, moving, work.tally)
        stale, last_node = BOUNDS, node
        work.tally[SOLVES] += 1
        if not solved:
            stale = INVERSE
            work.tally[HIGHS_SOLVES] += 1
            if call_fallback(work.fallback, index, batch.node[item], batch.outcome[item]) != 1:
                return False
        report(lp, shape, batch, item)
    for variable in range(lp.variables):
        bases.direction[index, variable] = lp.direction[variable]
    return True


@step
def load(lp: LP, shape: Any, varying: Array, numbers: Array, batch: Batch, item: int) -> None:
    outcome = batch.outcome[item]
    for index in range(shape.varying):
        numbers[varying[index]] = batch.outcome_numbers[outcome, index]
    for index in range(shape.incoming):
        column = lp.outgoing + 1 + index
        lp.lower[column] = batch.incoming_lower[item, index] / lp.scale[column]
        lp.upper[column] = batch.incoming_upper[item, index] / lp.scale[column]


@outline
def restart(
    lp: LP, cuts: Cuts, index: int, node: int, stale: int, moving: Array, tally: Array
) -> bool:
    """Pivot to a certified optimum. After a failure refine the values, then refactorise."""
    for attempt in range(len(BOXES)):
        if attempt > 0:
            stale = INVERSE
            tally[RETRIES] += 1
        if stale == INVERSE:
            available = cuts.count[index] + cuts.fresh_count[index]
            for slot in range(lp.rows - lp.first_slot):
                cut = lp.slot_cut[slot]
                write_slot(lp, cuts, index, node, slot, cut if cut < available else EMPTY)
            factorise(lp)
        if stale >= PRICES:
            price(lp)
        for turn in range(lp.variables if stale >= PRICES else len(moving)):
            place(lp, turn if stale >= PRICES else moving[turn], BOXES[attempt])
        for _ in range(1 + REFINEMENTS):
            settle(lp)
            if not optimise(lp, cuts, index, node, tally):
                break
            if certify(lp):
                return True
    return False


@outline
def optimise(lp: LP, cuts: Cuts, index: int, node: int, tally: Array) -> bool:
    """Pivot until no bound and no cut of the pool is violated."""
    for _ in range(200 + 20 * lp.rows):
        row = choose_leaving(lp)
        if row >= 0:
            tally[PIVOTS] += 1
            if not pivot(lp, row):
                return False
        elif not bring_in_cut(lp, cuts, index, node):
            return True
    return False


@step
def clipped(lp: LP, column: int) -> float:
    return min(max(lp.value[column], lp.lower[column]), lp.upper[column])


@step
def report(lp: LP, shape: Any, batch: Batch, item: int) -> None:
    money = lp.scale[lp.outgoing]
    cost = lp.entries[shape.entries]  # the constant follows the entries
    for column in range(lp.columns):
        cost += lp.cost[column] * (0.0 if column == lp.outgoing else clipped(lp, column))
    batch.cost[item] = cost * money
    batch.value[item] = (cost + lp.value[lp.outgoing]) * money
    for column in range(lp.outgoing):
        batch.outgoing[item, column] = clipped(lp, column) * lp.scale[column]
    for index in range(shape.incoming):
        column = lp.outgoing + 1 + index
        batch.slope[item, index] = lp.checked[column] * money / lp.scale[column]
    for column in range(batch.primal.shape[1]):
        batch.primal[item, column] = clipped(lp, column) * lp.scale[column]
    for row in range(batch.dual.shape[1]):
        batch.dual[item, row] = lp.reduced[lp.columns + row] * money / lp.scale[lp.columns + row]
