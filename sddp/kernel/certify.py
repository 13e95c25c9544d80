"""Proof of optimality from the original numbers. The inverse and its history play no part."""

from sddp.kernel.arrays import LP
from sddp.kernel.basis import DUAL_TOLERANCE, PRIMAL_TOLERANCE
from sddp.kernel.jit import step

ROUNDING = 1e-12  # allowed for each unit of size in the terms of a sum


@step
def certify(lp: LP) -> bool:
    """Whether `value` and the rows' duals are feasible and complementary. NaN fails.

    On failure `residual` holds the rows' imbalance, so that `settle` refines the values.
    """
    for variable in range(lp.variables):
        lp.checked[variable] = lp.cost[variable]
    faults, largest_dual = 0, 0.0
    for row in range(lp.rows):
        dual = lp.reduced[lp.columns + row]
        largest_dual = max(largest_dual, abs(dual))
        balance, size = 0.0, 0.0
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            column, coefficient = lp.entry_column[entry], lp.entries[entry]
            balance += coefficient * lp.value[column]
            size += abs(coefficient * lp.value[column])
            lp.checked[column] -= dual * coefficient
        lp.residual[row] = balance
        faults += not abs(balance) <= PRIMAL_TOLERANCE + ROUNDING * size

    slack = 10 * DUAL_TOLERANCE + ROUNDING * largest_dual
    for variable in range(lp.variables):
        above = lp.value[variable] - lp.lower[variable]
        below = lp.upper[variable] - lp.value[variable]
        inside = (above >= -2 * PRIMAL_TOLERANCE) & (below >= -2 * PRIMAL_TOLERANCE)
        will_not_fall = (lp.checked[variable] <= slack) | (above <= 0.0)
        will_not_rise = (lp.checked[variable] >= -slack) | (below <= 0.0)
        on_true_bound = (lp.direction[variable] == 0.0) | (above == 0.0) | (below == 0.0)
        faults += not (inside & will_not_fall & will_not_rise & on_true_bound)
    if faults == 0:
        for row in range(lp.rows):
            lp.residual[row] = 0.0
    return faults == 0
