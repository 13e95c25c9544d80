"""The named tuples of arrays that kernels work on. `sddp.compile.matrix` explains the LP's form."""

from typing import Any, NamedTuple

import numpy as np

from sddp.compile.packing import Program
from sddp.solve.kernel.jit import step

Array = np.ndarray

SOLVES, HIGHS_SOLVES, PIVOTS, RETRIES = range(4)  # places in `Work.tally`


class Cuts(NamedTuple):
    """In the user's units, minimising: future >= cut[0] + cut[1:] @ state, and >= floor."""

    pool: Array  # (all nodes, 1 + states, capacity), shared and only ever appended to
    count: Array  # by step, how much of the pool this task may see
    fresh: Array  # like `pool`: the cuts that this task has made
    fresh_count: Array
    floor: Array


class Bases(NamedTuple):
    """Where each step's last solve ended."""

    basic: Array  # (steps, rows)
    slot_cut: Array  # (steps, slots), -1 for an empty slot
    direction: Array  # (steps, variables), as in `LP`. It settles ties, which are many.


class Work(NamedTuple):
    """One task's scratch memory, large enough for any step."""

    numbers: Array
    vectors: Array  # float rows that `LP` names
    indices: Array  # integer rows that `LP` names
    inverse: Array
    heights: Array
    tally: Array
    use_restart: bool
    fallback: int  # address of the function that solves with HiGHS


class Batch(NamedTuple):
    """Solves of one step: what each is given, then what it returns, in the user's units."""

    order: Array
    outcome_numbers: Array
    outcome: Array  # each item's row of `outcome_numbers`
    node: Array
    incoming_lower: Array
    incoming_upper: Array
    value: Array  # the stage's cost plus the future's
    cost: Array
    slope: Array  # of `value` in the incoming state
    outgoing: Array
    primal: Array  # no columns unless wanted
    dual: Array


class LP(NamedTuple):
    """One step's program with its simplex state."""

    columns: int
    rows: int
    variables: int
    outgoing: int
    first_slot: int  # its row
    lower: Array
    upper: Array
    cost: Array
    entries: Array
    scale: Array
    row_start: Array
    entry_column: Array
    column_start: Array
    column_entry: Array
    column_row: Array
    basic: Array  # by row of the inverse, its variable
    slot_cut: Array
    inverse: Array
    heights: Array
    value: Array
    reduced: Array  # a slack's reduced cost is its row's dual
    checked: Array  # reduced costs worked out again from the duals
    direction: Array  # the way a nonbasic variable can move: 1, -1, or 0 if basic or fixed
    residual: Array  # by row, the change in [A -I] z that basic variables have yet to undo
    weight: Array  # squared norms of the inverse's rows
    pivot_row: Array
    pivot_column: Array
    ratio: Array  # by candidate to enter, the dual step that brings its reduced cost to zero
    reach: Array  # and the step that takes it a tolerance further
    position: Array  # by variable, its row of the inverse, or -1
    candidates: Array
    waiting: Array  # by row, its basic columns that a factorisation has yet to place


VECTORS, INDICES = 10, 3
VALUE, REDUCED, CHECKED = range(3)  # the rows of `Work.vectors` that HiGHS fills as well


@step
def view(program: Program, bases: Bases, work: Work, index: int) -> Any:
    shape = program.shapes[index]
    variables = shape.columns + shape.rows
    numbers, vectors = work.numbers, work.vectors
    return LP(
        shape.columns,
        shape.rows,
        variables,
        shape.outgoing,
        shape.rows - shape.slots,
        numbers,
        numbers[variables:],
        numbers[2 * variables :],
        numbers[3 * variables :],
        program.scale[index],
        program.row_start[index],
        program.entry_column[index],
        program.column_start[index],
        program.column_entry[index],
        program.column_row[index],
        bases.basic[index],
        bases.slot_cut[index],
        work.inverse,
        work.heights,
        vectors[VALUE],
        vectors[REDUCED],
        vectors[CHECKED],
        vectors[3],
        vectors[4],
        vectors[5],
        vectors[6],
        vectors[7],
        vectors[8],
        vectors[9],
        work.indices[0],
        work.indices[1],
        work.indices[2],
    )
