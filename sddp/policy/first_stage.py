"""The first stage with all its cuts, as a program for HiGHS in the changes from an optimum.

Measuring from an optimum keeps the numbers small, so that a change of a millionth in the
objective is far above the solver's tolerances.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from lattice.arrays import Floats
from sddp.compile.formula import evaluate
from sddp.compile.multistage import Compiled
from sddp.policy.simulation import given_paths
from sddp.policy.trained import Policy
from sddp.solve.fallback import linear_program
from sddp.solve.highs import LinearProgram
from sddp.solve.solver import Solver


@dataclass(frozen=True, eq=False)
class FirstStage:
    """One outcome. The records are `at_optimum + records @ change`, in the user's units."""

    lp: LinearProgram  # scaled; its rows are the stage's own, then the cuts
    rows: int  # the stage's own
    future: int  # the column of the future cost
    money: float  # of one unit of the objective
    records: sparse.csr_array
    at_optimum: Floats


def linear_records(policy: Policy, names: Sequence[str]) -> list[str]:
    """Those of `names` that the first stage records as expressions, and not as duals."""
    assert isinstance(policy.problem, Compiled)
    known = policy.problem.steps[policy.problem.last_step(0)].lp.records
    return [name for name in names if name in known]


def first_stages(
    policy: Policy,
    paths: int | Mapping[str, Any],
    initial: Mapping[str, float],
    names: Sequence[str],
) -> Iterator[FirstStage]:
    """One for each of `paths`, which are one stage long, with the linear records `names`.

    Integer variables are held where the solver put them.
    """
    problem = policy.problem
    assert isinstance(problem, Compiled)
    given = given_paths(problem, paths) if isinstance(paths, Mapping) else {}
    nodes = problem.lattice.place(given)[:, 0] if given else np.zeros(1, np.int64)
    count, index = len(nodes), problem.last_step(0)
    step, matrix = problem.steps[index], problem.matrices[index]

    solver = Solver(problem, policy.pool, policy.method, batch_size=count)
    state = np.array([[initial[name] for name in problem.states]], float)
    values = {name: column[:, 0] for name, column in problem.as_drawn(given, state[0]).items()}
    if index:
        state = solver.solve(0, state, np.zeros(1, np.int64), whole=True).outgoing
    outcomes = nodes * len(step.layer.noise)
    optima = solver.solve(index, state, outcomes, values=values, detail=True, whole=True).primal

    column = {name: place for place, name in enumerate(matrix.column_names)}
    records = [step.lp.records[name] for name in names]
    terms = [(row, column[name]) for row, record in enumerate(records) for name in record.terms]
    pattern = tuple(np.array(terms, dtype=np.int64).reshape(-1, 2).T)
    weights = evaluate([f for record in records for f in record.terms.values()], values, count)
    constants = evaluate([record.constant for record in records], values, count)
    scale, future = matrix.scale[: matrix.columns], matrix.outgoing
    for path, varying in enumerate(matrix.at(values, count)):
        numbers, optimum = matrix.numbers.copy(), optima[path]
        numbers[matrix.varying] = varying
        lp = _from(linear_program(matrix, numbers), optimum / scale)
        lp.lower[matrix.incoming_columns] = lp.upper[matrix.incoming_columns] = 0.0
        lp.lower[matrix.integers] = lp.upper[matrix.integers] = 0.0
        lp.lower[future], lp.upper[future] = -np.inf, np.inf
        cuts = policy.pool.step(index)[nodes[path]]
        cuts = np.column_stack([cuts, np.append(policy.pool.floor[index], np.zeros(future))])
        linear = sparse.csr_array((weights[path], pattern), (len(names), matrix.columns))
        yield FirstStage(
            _with_cuts(lp, cuts, optimum[:future], scale[: future + 1]),
            matrix.rows,
            future,
            float(scale[future]),
            sparse.csr_array(linear * scale),
            constants[path] + linear @ optimum,
        )


def with_row(lp: LinearProgram, row: Floats, lower: float, upper: float) -> LinearProgram:
    return lp._replace(
        matrix=sparse.vstack([lp.matrix, sparse.csr_array(row[None])], format="csr"),
        row_lower=np.append(lp.row_lower, lower),
        row_upper=np.append(lp.row_upper, upper),
    )


def _from(lp: LinearProgram, point: Floats) -> LinearProgram:
    """Rounding must not leave the point itself outside its limits."""
    activity, equal = lp.matrix @ point, lp.row_lower == lp.row_upper
    return lp._replace(
        lower=np.minimum(lp.lower - point, 0.0),
        upper=np.maximum(lp.upper - point, 0.0),
        row_lower=np.where(equal, 0.0, np.minimum(lp.row_lower - activity, 0.0)),
        row_upper=np.where(equal, 0.0, np.maximum(lp.row_upper - activity, 0.0)),
    )


def _with_cuts(lp: LinearProgram, cuts: Floats, state: Floats, scale: Floats) -> LinearProgram:
    cuts = np.unique(cuts[:, np.isfinite(cuts[0])], axis=1)
    heights, count = cuts[0] + state @ cuts[1:], cuts.shape[1]
    rows = sparse.csr_array(np.column_stack([-cuts[1:].T * scale[:-1] / scale[-1], np.ones(count)]))
    rows.resize((count, len(lp.cost)))
    return lp._replace(
        matrix=sparse.vstack([lp.matrix, rows], format="csr"),
        row_lower=np.append(lp.row_lower, (heights - heights.max()) / scale[-1]),
        row_upper=np.append(lp.row_upper, np.full(count, np.inf)),
    )
