"""Pack every step's arrays into the one `Program` that kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from lattice.arrays import Floats, Integers
from sddp.compile.matrix import Matrix
from sddp.compile.steps import Step

LONGEST_TOUR = 2_000  # more points than this are sorted, as a tour's work is quadratic
SHAPE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "columns", "rows", "slots", "entries", "incoming", "outgoing",
            "varying", "moving", "costs_vary", "entries_vary", "early",
            "nodes", "noise", "averaged_node", "first_node", "first_outcome", "first_transition",
            "following",
        )
    ]
    + [("discount", np.float64)]
)  # fmt: skip


class Program(NamedTuple):
    """All steps of a problem, read only. Two-dimensional arrays have one padded row a step."""

    shapes: np.ndarray  # one SHAPE a step; its `rows` include the slots
    numbers: np.ndarray
    scale: np.ndarray
    row_start: np.ndarray
    entry_column: np.ndarray
    column_start: np.ndarray
    column_entry: np.ndarray  # by column, the places in `entries`
    column_row: np.ndarray  # and the rows that they are in
    varying: np.ndarray  # the places in `numbers` that an outcome fills
    moving: np.ndarray  # the variables whose bounds can differ between solves
    outcome_numbers: np.ndarray  # one row an outcome, from `first_outcome`
    noise_chance: np.ndarray  # by outcome, its probability given its node
    tour: np.ndarray  # the outcomes in an order that keeps neighbours alike
    transition: np.ndarray  # flat (nodes, next nodes) matrices, from `first_transition`
    start: np.ndarray  # probabilities of the first step's nodes


def pack(steps: Sequence[Step], matrices: Sequence[Matrix], cycle_from: int) -> Program:
    shapes = np.zeros(len(steps), SHAPE)
    by_column = []
    for shape, step, matrix in zip(shapes, steps, matrices, strict=True):
        by_column.append(np.argsort(matrix.entry_column, kind="stable"))
        for name in ("columns", "slots", "incoming", "outgoing"):
            shape[name] = getattr(matrix, name)
        shape["rows"], shape["entries"] = matrix.rows + matrix.slots, len(matrix.entry_row)
        shape["varying"], shape["moving"] = len(matrix.varying), len(matrix.changing.lower)
        shape["costs_vary"], shape["entries_vary"] = (
            len(matrix.changing.cost),
            len(matrix.changing.entries),
        )
        shape["nodes"], shape["noise"] = step.nodes, len(step.layer.noise)
        shape["early"] = step.early
        shape["averaged_node"], shape["discount"] = step.averaged_node, step.discount
    entry = [step.stage for step in steps].index(cycle_from)
    shapes["following"] = [*range(1, len(steps)), entry]
    shapes["first_node"] = _starts([step.nodes for step in steps])[:-1]
    shapes["first_outcome"] = _starts([step.outcomes for step in steps])[:-1]
    shapes["first_transition"] = _starts([step.transition.size for step in steps])[:-1]

    outcome_numbers = np.zeros((sum(step.outcomes for step in steps), shapes["varying"].max()))
    for first, matrix in zip(shapes["first_outcome"], matrices, strict=True):
        count, width = matrix.outcome_numbers.shape
        outcome_numbers[first : first + count, :width] = matrix.outcome_numbers
    sorted_rows = [m.entry_row[order] for m, order in zip(matrices, by_column, strict=True)]
    return Program(
        shapes=shapes,
        numbers=_stack([matrix.numbers for matrix in matrices], np.float64),
        scale=_stack([matrix.scale for matrix in matrices], np.float64),
        row_start=_stack([_starts(np.bincount(matrix.entry_row)) for matrix in matrices]),
        entry_column=_stack([matrix.entry_column for matrix in matrices]),
        column_start=_stack([_starts(np.bincount(matrix.entry_column)) for matrix in matrices]),
        column_entry=_stack(by_column),
        column_row=_stack(sorted_rows),
        varying=_stack([matrix.varying for matrix in matrices]),
        moving=_stack([matrix.changing.lower for matrix in matrices]),
        outcome_numbers=outcome_numbers,
        noise_chance=np.concatenate([step.chances(np.ones(step.nodes)) for step in steps]),
        tour=np.concatenate([_outcome_tour(step) for step in steps]),
        transition=np.concatenate([step.transition.ravel() for step in steps]),
        start=steps[0].layer.nodes.probability.copy(),
    )


def _outcome_tour(step: Step) -> Integers:
    """Node by node, as a change of node costs more than a change of noise."""
    layer, tours = step.layer, []
    shared = _tour(layer.noise.values)
    for turn, node in enumerate(_tour(layer.nodes.values)):
        noise = shared if layer.own_noise is None else _tour(layer.noise_values[node])
        tours.append(node * len(noise) + noise[:: -1 if turn % 2 else 1])
    return np.concatenate(tours)


def _tour(values: Floats) -> Integers:
    """From one extreme, always on to the nearest point not yet visited."""
    spread = values.std(axis=0)
    points = values[:, spread > 0] / spread[spread > 0]
    ordered = np.argsort(points.sum(axis=1), kind="stable")
    if points.shape[1] <= 1 or len(points) > LONGEST_TOUR:
        return ordered
    distance = cdist(points, points)
    tour = [ordered[0]]
    for _ in range(len(points) - 1):
        distance[:, tour[-1]] = np.inf
        tour.append(distance[tour[-1]].argmin())
    return np.array(tour)


def _starts(counts: Sequence[int] | Integers) -> Integers:
    return np.concatenate([[0], np.cumsum(counts)])


def _stack(rows: Sequence[np.ndarray], dtype: type = np.uint32) -> np.ndarray:
    """Indices are unsigned, which spares the kernels a test for negative ones."""
    stacked: np.ndarray = np.zeros((len(rows), max(map(len, rows))), dtype)
    for target, row in zip(stacked, rows, strict=True):
        target[: len(row)] = row
    return stacked
