"""Invert a basis afresh.

Most of a hydro basis is triangular, and is inverted by substitution. The few columns that spoil
the triangle are then pivoted in. One that depends on the others stays out, and a slack takes its
place, so a singular basis mends itself.
"""

import numpy as np

from sddp.solve.kernel.arrays import LP
from sddp.solve.kernel.basis import PIVOT_TOLERANCE, exchange, solve_column, substitute
from sddp.solve.kernel.jit import outline, step

UNWANTED, WAITING, SPIKE, PLACED = range(4)  # each variable's standing, kept in `candidates`
SAFE_PIVOT = 1e-2


@step
def factorise(lp: LP) -> None:
    standing = lp.candidates
    for variable in range(lp.variables):
        standing[variable], lp.position[variable] = UNWANTED, -1
        lp.value[variable] = 0.0
    for row in range(lp.rows):
        standing[lp.basic[row]] = WAITING
    for row in range(lp.rows):
        lp.residual[row], lp.waiting[row] = 0.0, 0
        lp.basic[row] = lp.columns + row
        if standing[lp.columns + row] == UNWANTED:
            for entry in range(lp.row_start[row], lp.row_start[row + 1]):
                lp.waiting[row] += is_waiting(lp, entry)
    invert_triangle(lp)
    for row in range(lp.rows):
        if lp.basic[row] >= lp.columns:
            substitute(lp, row, lp.basic[row], row)
    for variable in range(lp.columns):
        if standing[variable] == WAITING or standing[variable] == SPIKE:
            pivot_in(lp, variable)
    for row in range(lp.rows):
        lp.direction[lp.basic[row]] = 0.0


@step
def is_waiting(lp: LP, entry: int) -> bool:
    return (lp.candidates[lp.entry_column[entry]] == WAITING) & (lp.entries[entry] != 0.0)


@outline
def invert_triangle(lp: LP) -> None:
    """Solve each row that has one unknown left. When none has, set one column aside."""
    while True:
        solved, shortest = False, -1
        for row in range(lp.rows):
            if lp.waiting[row] == 1:
                take_column(lp, row)
                solved = True
            elif lp.waiting[row] > 1 and (shortest < 0 or lp.waiting[row] < lp.waiting[shortest]):
                shortest = row
        if not solved:
            if shortest < 0:
                return
            take_column(lp, shortest)


@step
def take_column(lp: LP, row: int) -> None:
    """The row's longest waiting column is solved for if it is the last, or else set aside."""
    variable, size, longest = np.uint32(0), 0.0, 0
    for entry in range(lp.row_start[row], lp.row_start[row + 1]):
        column = lp.entry_column[entry]
        length = np.int64(lp.column_start[column + 1] - lp.column_start[column])
        if is_waiting(lp, entry) and length > longest:
            variable, size, longest = column, abs(lp.entries[entry]), length
    lp.candidates[variable] = SPIKE
    if lp.waiting[row] == 1 and size > SAFE_PIVOT:
        lp.candidates[variable] = PLACED
        substitute(lp, row, variable, row)
    for place in range(lp.column_start[variable], lp.column_start[variable + 1]):
        lp.waiting[lp.column_row[place]] -= lp.entries[lp.column_entry[place]] != 0.0


@outline
def pivot_in(lp: LP, variable: int) -> None:
    solve_column(lp, variable)
    pivot, largest = -1, 100 * PIVOT_TOLERANCE
    for row in range(lp.rows):
        if abs(lp.pivot_column[row]) > largest and lp.candidates[lp.basic[row]] == UNWANTED:
            pivot, largest = row, abs(lp.pivot_column[row])
    if pivot >= 0:
        exchange(lp, pivot, variable)
