"""The explicit basis inverse, and the primal and dual values that follow from it."""

import numpy as np

from sddp.solve.kernel.arrays import LP, Array
from sddp.solve.kernel.jit import step

PRIMAL_TOLERANCE = 1e-9
DUAL_TOLERANCE = 1e-9
PIVOT_TOLERANCE = 1e-9
NEGLIGIBLE = 1e-14


@step
def add_row(lp: LP, row: int, multiple: float, target: Array) -> None:
    """target += multiple * a row of [A -I]"""
    for entry in range(lp.row_start[row], lp.row_start[row + 1]):
        target[lp.entry_column[entry]] += multiple * lp.entries[entry]


@step
def solve_column(lp: LP, variable: int) -> None:
    """pivot_column = inverse @ the variable's column"""
    for row in range(lp.rows):
        lp.pivot_column[row] = 0.0
    for place in range(lp.column_start[variable], lp.column_start[variable + 1]):
        coefficient, source = lp.entries[lp.column_entry[place]], lp.column_row[place]
        slack = lp.position[lp.columns + source]
        if slack >= 0:  # that column of the inverse is then minus a unit vector
            lp.pivot_column[slack] -= coefficient
        else:
            for row in range(lp.rows):
                lp.pivot_column[row] += coefficient * lp.inverse[row, source]


@step
def subtract_from_inverse(lp: LP, row: int, multiple: float, vector: Array) -> None:
    """inverse[row] -= multiple * vector"""
    norm = 0.0
    for column in range(lp.rows):
        updated = lp.inverse[row, column] - multiple * vector[column]
        lp.inverse[row, column] = updated
        norm += updated * updated
    lp.weight[row] = norm


@step
def exchange(lp: LP, pivot: int, entering: int) -> None:
    """Give row `pivot` of the basis to `entering`, whose `pivot_column` is known."""
    reciprocal = 1.0 / lp.pivot_column[pivot]
    source = lp.inverse[pivot]
    for column in range(lp.rows):
        source[column] *= reciprocal
    lp.weight[pivot] *= reciprocal * reciprocal
    for row in range(lp.rows):
        if abs(lp.pivot_column[row]) > NEGLIGIBLE and row != pivot:
            subtract_from_inverse(lp, row, lp.pivot_column[row], source)
    lp.position[lp.basic[pivot]] = -1
    lp.position[entering] = pivot
    lp.basic[pivot] = entering
    lp.direction[entering] = 0.0


@step
def substitute(lp: LP, row: int, variable: int, position: int) -> None:
    """Solve `row` for `variable`, which gives the inverse's row at `position`.

    The row's other basic variables must have their rows of the inverse already.
    """
    target, own = lp.inverse[position], 1.0
    for column in range(lp.rows):
        target[column] = 0.0
    for entry in range(lp.row_start[row], lp.row_start[row + 1]):
        other, coefficient = lp.entry_column[entry], lp.entries[entry]
        if other == variable:
            own = coefficient
        elif lp.position[other] >= 0 and coefficient != 0.0:
            source = lp.inverse[np.uint32(lp.position[other])]
            for column in range(lp.rows):
                target[column] -= coefficient * source[column]
    target[row] += 1.0
    norm, reciprocal = 0.0, 1.0 / own
    for column in range(lp.rows):
        target[column] *= reciprocal
        norm += target[column] * target[column]
    lp.weight[position] = norm
    lp.basic[position], lp.position[variable] = variable, position


@step
def price(lp: LP) -> None:
    """Reduced costs from the costs and the inverse."""
    duals = lp.pivot_column
    for row in range(lp.rows):
        duals[row] = 0.0
    for row in range(lp.rows):
        cost = lp.cost[lp.basic[row]]
        if cost != 0.0:
            for column in range(lp.rows):
                duals[column] += cost * lp.inverse[row, column]
    for variable in range(lp.variables):
        lp.reduced[variable] = lp.cost[variable]
    for row in range(lp.rows):
        if duals[row] != 0.0:
            add_row(lp, row, -duals[row], lp.reduced)


@step
def move(lp: LP, variable: int, target: float) -> None:
    """Set a nonbasic variable. The basic ones follow in `settle`."""
    change = target - lp.value[variable]
    if change != 0.0:
        lp.value[variable] = target
        for place in range(lp.column_start[variable], lp.column_start[variable + 1]):
            lp.residual[lp.column_row[place]] += change * lp.entries[lp.column_entry[place]]


@step
def place(lp: LP, variable: int, box: float) -> None:
    """Put a nonbasic variable on the bound that its reduced cost asks for.

    A missing bound is stood in for by one `box` away, which makes every basis dual feasible. An
    answer that still leans on such a bound fails its certificate.
    """
    if lp.position[variable] >= 0:
        return
    lower, upper, reduced = lp.lower[variable], lp.upper[variable], lp.reduced[variable]
    if abs(reduced) > DUAL_TOLERANCE:
        at_upper = reduced < 0.0
    else:
        at_upper = upper < np.inf and (lp.direction[variable] < 0.0 or lower == -np.inf)
    if at_upper:
        target = upper if upper < np.inf else max(lower, 0.0) + box
    else:
        target = lower if lower > -np.inf else min(upper, 0.0) - box
    lp.direction[variable] = 0.0 if lower == upper else -1.0 if at_upper else 1.0
    move(lp, variable, target)


@step
def settle(lp: LP) -> None:
    """Move the basic variables so that every row balances again."""
    unbalanced = 0
    for row in range(lp.rows):
        lp.candidates[unbalanced] = row
        unbalanced += lp.residual[row] != 0.0
    if unbalanced > 4 + lp.rows // 16:
        for row in range(lp.rows):
            change = 0.0
            for column in range(lp.rows):
                change += lp.inverse[row, column] * lp.residual[column]
            lp.value[lp.basic[row]] -= change
    else:
        for index in range(unbalanced):
            column = np.uint32(lp.candidates[index])
            amount = lp.residual[column]
            for row in range(lp.rows):
                lp.value[lp.basic[row]] -= amount * lp.inverse[row, column]
    for row in range(lp.rows):
        lp.residual[row] = 0.0
