"""Say why a stage has no answer, in the user's own names."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from lattice.arrays import Floats
from lattice.errors import InputError
from sddp.compile.matrix import Matrix
from sddp.compile.steps import Step
from sddp.errors import InfeasibleError, UnboundedError
from sddp.solve import highs
from sddp.solve.fallback import linear_program
from sddp.solve.highs import LinearProgram, Status

MOST_NAMES = 12


def explain(
    status: Status,
    step: Step,
    matrix: Matrix,
    numbers: Floats,
    node: int,
    drawn: Mapping[str, float],
) -> InputError:
    lp = linear_program(matrix, numbers)
    state = matrix.incoming_columns
    lower, upper = lp.lower[state] * matrix.scale[state], lp.upper[state] * matrix.scale[state]
    free = bool((lower != upper).any())
    levels = [
        f"{name.removesuffix('.start')} = {low + 0.0:.6g}"
        + (f" to {high:.6g}" if low != high else "")
        for name, low, high in zip(step.lp.incoming, lower, upper, strict=True)
    ]
    where = (
        f"at node {node}, with incoming state {_listed(levels)} and random values "
        f"{_listed([f'{name} = {value:.6g}' for name, value in drawn.items()])}"
    )
    if status == Status.kUnbounded:
        remedy = (
            "Give each state bounds, or pass `bound=` to Problem, or else limit"
            if free
            else "Limit"
        )
        return UnboundedError(
            f"Stage {step.stage} is unbounded {where}. "
            f"{remedy} the variable that improves the objective for ever."
        )
    rows, columns = _conflict(lp)
    if len(matrix.integers) and not len(rows) and not len(columns):
        whole = _listed([matrix.column_names[column] for column in matrix.integers])
        return InfeasibleError(
            f"Stage {step.stage} is infeasible {where}, though only for whole values of {whole}. "
            "Add a penalised slack to a constraint that they are in.",
            step.stage,
        )
    constraints = [matrix.row_names[row] for row in rows]
    variables = []
    for column in columns:
        name, scale = matrix.column_names[column], matrix.scale[column]
        if name not in step.lp.incoming and name in step.lp.columns:
            constraints += step.lp.columns[name].limited_by
            least, most = lp.lower[column] * scale + 0.0, lp.upper[column] * scale + 0.0
            variables.append(f"{least:.6g} <= {name} <= {most:.6g}")
    return InfeasibleError(
        f"Stage {step.stage} is infeasible {where}. The constraints that conflict are "
        f"{_listed(constraints)}, with the bounds {_listed(variables)}. Every stage must be "
        "feasible in every node, from any state that the stage before can leave: add a penalised "
        "slack to one of them.",
        step.stage,
    )


def _conflict(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray]:
    """The rows and bounds with a dual once every row may be broken at a price."""
    crossed_rows = np.flatnonzero(lp.row_lower > lp.row_upper)
    crossed_columns = np.flatnonzero(lp.lower > lp.upper)
    if len(crossed_rows) or len(crossed_columns):
        return crossed_rows, crossed_columns
    rows, columns = lp.matrix.shape
    identity = sparse.eye_array(rows)
    elastic = highs.load(
        lp._replace(
            cost=np.append(np.zeros(columns), np.ones(2 * rows)),
            lower=np.append(lp.lower, np.zeros(2 * rows)),
            upper=np.append(lp.upper, np.full(2 * rows, np.inf)),
            matrix=sparse.hstack([lp.matrix, identity, -identity], format="csr"),
        )
    )
    highs.run(elastic)
    solution = elastic.getSolution()
    return (
        np.flatnonzero(np.abs(solution.row_dual) > 1e-9),
        np.flatnonzero(np.abs(solution.col_dual[:columns]) > 1e-9),
    )


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - MOST_NAMES} more" if len(items) > MOST_NAMES else ""
    return f"({', '.join(items[:MOST_NAMES]) or 'none'}{more})"
