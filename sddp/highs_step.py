"""One step's program in HiGHS, kept warm between solves and given cuts as they are needed."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from lattice.errors import Floats, Integers
from sddp import highs
from sddp.highs import LinearProgram, Status, check
from sddp.matrix import Matrix

CUTS_AT_ONCE = 12  # a run of HiGHS costs more than a few rows that turn out not to bind


def linear_program(matrix: Matrix, numbers: Floats) -> LinearProgram:
    """The user's rows and all columns, without slacks or slots."""
    parts, entries = matrix.parts(numbers), matrix.user_entries
    starts = np.searchsorted(matrix.entry_row[entries], np.arange(matrix.rows + 1))
    rows = (parts.entries[entries], matrix.entry_column[entries], starts)
    columns, slacks = slice(matrix.columns), matrix.row_slacks
    return LinearProgram(
        parts.cost[columns],
        parts.lower[columns],
        parts.upper[columns],
        sparse.csr_array(rows, shape=(matrix.rows, matrix.columns)),
        parts.lower[slacks],
        parts.upper[slacks],
    )


def first_basis(matrix: Matrix, initial: Floats) -> tuple[Integers, Integers]:
    """HiGHS's basis with no cuts: the status of each column and row, and the basic variables."""
    numbers = matrix.filled(len(matrix.outcome_numbers) // 2)
    parts, state = matrix.parts(numbers), matrix.incoming_columns
    level = np.zeros(matrix.incoming)
    level[: len(initial)] = initial / matrix.scale[state][: len(initial)]
    parts.lower[state] = parts.upper[state] = level.clip(parts.lower[state], parts.upper[state])
    instance = highs.load(linear_program(matrix, numbers))
    instance.run()
    basis = instance.getBasis()
    if instance.getModelStatus() != Status.kOptimal or not basis.valid:
        # This state may never be reached. If it is, the solve there reports it.
        return np.empty(0, np.int8), np.arange(matrix.columns, matrix.variables)
    status = np.array([item.value for item in (*basis.col_status, *basis.row_status)], np.int8)
    basic = np.flatnonzero(status == highspy.HighsBasisStatus.kBasic.value)
    return status, np.append(basic, np.arange(matrix.columns + matrix.rows, matrix.variables))


STATUSES = {item.value: item for item in highspy.HighsBasisStatus.__members__.values()}


class HighsStep:
    def __init__(self, matrix: Matrix, numbers: Floats, status: Integers) -> None:
        self.matrix = matrix
        self.highs = highs.load(linear_program(matrix, numbers))
        self.loaded = numbers.copy()
        self.held = np.empty(0, dtype=np.int64)  # the cuts that are rows, in order
        self.node = -1
        self.solution: Any = None
        if len(status):
            basis = self.highs.getBasis()
            named = [STATUSES[item] for item in status.tolist()]
            basis.col_status, basis.row_status = named[: matrix.columns], named[matrix.columns :]
            check(self.highs.setBasis(basis), "take a basis")

    def solve(self, numbers: Floats, node: int, cuts: Floats) -> Any:
        """`cuts` is (1 + states, cuts) in the user's units. On Optimal, `solution` is set."""
        self._change(numbers)
        if node != self.node:
            self._change_node(cuts)
            self.node = node
        states = self.matrix.outgoing
        scale = self.matrix.scale[: states + 1]
        while True:
            status = highs.run(self.highs)
            if status == Status.kUnbounded and len(self.held) < cuts.shape[1]:
                self._add(cuts, np.setdiff1d(np.arange(cuts.shape[1]), self.held))
                continue
            if status != Status.kOptimal:
                return status
            self.solution = self.highs.getSolution()
            self.values = np.array(self.solution.col_value)
            point = self.values[: states + 1] * scale
            excess = cuts[0] + point[:-1] @ cuts[1:] - point[-1]
            excess[self.held] = 0.0
            violated = np.flatnonzero(excess > 2e-9 * scale[-1] + 1e-12 * abs(point[-1]))
            if len(violated) == 0:
                return status
            self._add(cuts, violated[np.argsort(-excess[violated], kind="stable")[:CUTS_AT_ONCE]])

    def _change(self, numbers: Floats) -> None:
        """Tell HiGHS what moved since the last solve."""
        matrix, instance = self.matrix, self.highs
        moved, new = matrix.parts(numbers != self.loaded), matrix.parts(numbers)
        self.loaded[:] = numbers
        bounds = moved.lower | moved.upper
        columns = np.flatnonzero(bounds[: matrix.columns]).astype(np.int32)
        if len(columns):
            lower, upper = new.lower[columns], new.upper[columns]
            check(instance.changeColsBounds(len(columns), columns, lower, upper), "change bounds")
        lower, upper = new.lower[matrix.row_slacks], new.upper[matrix.row_slacks]
        for row in np.flatnonzero(bounds[matrix.row_slacks]).tolist():
            check(instance.changeRowBounds(row, lower[row], upper[row]), "change a limit")
        columns = np.flatnonzero(moved.cost).astype(np.int32)
        if len(columns):
            check(instance.changeColsCost(len(columns), columns, new.cost[columns]), "change costs")
        for entry in np.flatnonzero(moved.entries).tolist():
            row, column = int(matrix.entry_row[entry]), int(matrix.entry_column[entry])
            if row < matrix.rows:
                check(instance.changeCoeff(row, column, new.entries[entry]), "change a coefficient")

    def _change_node(self, cuts: Floats) -> None:
        """Drop the old node's cuts. Those that bound hint at which of the new node's will."""
        if len(self.held) == 0:
            return
        duals = np.abs(self.solution.row_dual[self.matrix.rows :])
        binding = self.held[duals > 0]
        rows = self.matrix.rows + np.arange(len(self.held), dtype=np.int32)
        check(self.highs.deleteRows(len(rows), rows), "drop cuts")
        self.held = self.held[:0]
        self._add(cuts, binding)

    def _add(self, cuts: Floats, chosen: Integers) -> None:
        count, width = len(chosen), len(cuts)
        scale = self.matrix.scale[:width] / self.matrix.scale[width - 1]
        rows = np.ones((count, width))
        rows[:, :-1] = -cuts[1:, chosen].T * scale[:-1]
        status = self.highs.addRows(
            count,
            cuts[0, chosen] / self.matrix.scale[width - 1],
            np.full(count, np.inf),
            rows.size,
            np.arange(0, rows.size, width, dtype=np.int32),
            np.tile(np.arange(width, dtype=np.int32), count),
            rows.ravel(),
        )
        check(status, "take cuts")
        self.held = np.append(self.held, chosen)
