"""The explicit basis inverse. It is stored whole, but work on it skips what is zero."""

from typing import Any

from sddp.solve.kernel.arrays import LP, Vector
from sddp.solve.kernel.jit import step
from sddp.solve.kernel.lanes import (
    LANES,
    larger,
    load,
    shifted,
    some,
    spread,
    store,
    total,
    where,
)

NEGLIGIBLE = 1e-14
CANCELLED = 1e-11  # a sum this far below its terms is taken for the zero that it nearly always is


@step
def clear(vector: Vector, count: int) -> None:
    for start in range(0, count, LANES):
        store(vector, start, 0.0)


@step
def add_multiple(target: Vector, multiple: float, source: Vector, count: int) -> None:
    for start in range(0, count, LANES):
        store(target, start, load(target, start) + multiple * load(source, start))


@step
def clean_sum(old: Any, change: Any) -> Any:
    """What rounding leaves of a zero would spread, and soon double the work."""
    new = old + change
    return where(abs(new) < CANCELLED * abs(change), 0.0, new)


@step
def add_column(lp: LP, target: Vector, multiple: float, row: int) -> None:
    """target += multiple * the inverse's column for `row`"""
    slack, column = lp.position[lp.first_slack + row], shifted(lp.inverse, row * lp.stride)
    if slack >= 0 and lp.rows[0] > LANES:  # that column is then minus a unit vector
        target[slack] -= multiple
    else:
        for start in range(0, lp.rows[0], LANES):
            store(target, start, clean_sum(load(target, start), multiple * load(column, start)))


@step
def solve_column(lp: LP, variable: int) -> None:
    """pivot_column = inverse @ the variable's column"""
    clear(lp.pivot_column, lp.rows[0])
    sparse = lp.column_start[variable + 1] - lp.column_start[variable]
    for turn in range(sparse + (lp.rows[0] - lp.first_slot) * (variable <= lp.future)):
        if turn < sparse:
            place = lp.column_start[variable] + turn
            row, coefficient = lp.column_row[place], lp.entries[lp.column_entry[place]]
        else:
            slot = turn - sparse
            row, coefficient = lp.first_slot + slot, lp.slopes[slot * lp.slot_stride + variable]
        add_column(lp, lp.pivot_column, coefficient, row)


@step
def list_row(lp: LP, position: int) -> int:
    """List the nonzeros of one row of the inverse in `places` and `amounts`."""
    count, source = 0, shifted(lp.inverse, position)
    for row in range(lp.rows[0]):
        amount = source[row * lp.stride]
        lp.places[count], lp.amounts[count] = row, amount
        count += abs(amount) > NEGLIGIBLE
    return count


@step
def list_blocks(lp: LP, vector: Vector, negligible: float) -> int:
    count = 0
    for start in range(0, lp.rows[0], LANES):
        lp.blocks[count] = start
        count += some(abs(load(vector, start)) > negligible)
    return count


@step
def combine_rows(lp: LP, multiples: Vector, target: Vector) -> None:
    """target = multiples @ inverse"""
    blocks = list_blocks(lp, multiples, 0.0)
    for row in range(lp.rows[0]):
        column, product = shifted(lp.inverse, row * lp.stride), spread(0.0)
        for block in range(blocks):
            start = lp.blocks[block]
            product += load(multiples, start) * load(column, start)
        target[row] = total(product)


@step
def subtract_product(lp: LP, count: int) -> float:
    """inverse -= pivot_column * the listed row. Returns that row's squared norm."""
    norm = 0.0
    for index in range(count):
        norm += lp.amounts[index] * lp.amounts[index]
    for block in range(list_blocks(lp, lp.pivot_column, NEGLIGIBLE)):
        start = lp.blocks[block]
        multiples, overlap = load(lp.pivot_column, start), spread(0.0)
        band = shifted(lp.inverse, start)
        for index in range(count):
            place, amount = lp.places[index] * lp.stride, lp.amounts[index]
            old = load(band, place)
            overlap += amount * old
            store(band, place, clean_sum(old, -amount * multiples))
        # Weights only guide the choice of pivots, but rounding must leave them positive.
        most = load(lp.weight, start) + norm * multiples * multiples
        store(lp.weight, start, larger(1e-12 * most, most - 2.0 * multiples * overlap))
    return norm


@step
def exchange(lp: LP, position: int, entering: int, count: int) -> None:
    """Give `position`, whose row is listed, to `entering`, whose `pivot_column` is known."""
    reciprocal = 1.0 / lp.pivot_column[position]
    for index in range(count):
        lp.amounts[index] *= reciprocal
    lp.weight[position] = subtract_product(lp, count)
    for index in range(count):
        lp.inverse[lp.places[index] * lp.stride + position] = lp.amounts[index]
    lp.position[lp.basic[position]] = -1
    lp.basic[position], lp.position[entering] = entering, position
