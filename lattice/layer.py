"""One stage of a lattice, and the checks that make one from a user's table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from lattice import limits
from lattice.arrays import Floats, Integers
from lattice.errors import InputError

Table: TypeAlias = pd.DataFrame | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Points:
    """Named values, one row a point, with each point's probability."""

    names: tuple[str, ...]
    values: Floats  # (points, names)
    probability: Floats  # (points,)

    def __len__(self) -> int:
        return len(self.probability)

    def possible(self) -> "Points":
        kept = self.probability > 0
        return Points(self.names, self.values[kept], self.probability[kept])

    def nearest(self, values: Mapping[str, Any]) -> Integers:
        """The point nearest to each of `values`, by standardised distance."""
        count = max((np.size(column) for column in values.values()), default=1)
        varies = np.ptp(self.values, axis=0) > 0
        if not varies.any():
            return np.zeros(count, dtype=np.int64)
        deviation = self.values - self.probability @ self.values
        spread = np.sqrt(self.probability @ deviation**2)
        spread = np.where(spread > 0, spread, self.values.std(axis=0))[varies]
        points = np.column_stack([np.broadcast_to(values[name], count) for name in self.names])
        return cKDTree(self.values[:, varies] / spread).query(points[:, varies] / spread)[1]

    def __mul__(self, other: "Points") -> "Points":
        """Every pair of points, with `other` varying fastest."""
        values = np.hstack(
            [np.repeat(self.values, len(other), axis=0), np.tile(other.values, (len(self), 1))]
        )
        return Points(
            self.names + other.names, values, np.outer(self.probability, other.probability).ravel()
        )


CERTAIN = Points((), np.empty((1, 0)), np.ones(1))


@dataclass(frozen=True, eq=False)
class Layer:
    """An outcome is a Markov node and a draw of noise. Only the node tells of the future."""

    nodes: Points
    noise: Points

    @property
    def names(self) -> tuple[str, ...]:
        return self.nodes.names + self.noise.names

    @property
    def outcomes(self) -> Points:
        """Outcome `i` belongs to node `i // len(noise)`."""
        return self.nodes * self.noise


def read_points(table: Table, stage: int) -> Points:
    """The rows of one stage's table. A table with no columns is one certain outcome."""
    if not isinstance(table, pd.DataFrame | Mapping):
        raise InputError(
            f"Stage {stage} must be a DataFrame or a dict of lists; got {type(table).__name__}."
        )
    columns = {str(name): _read_column(column, name, stage) for name, column in table.items()}
    if len(columns) < len(table.keys()):
        raise InputError(f"Stage {stage} repeats a column name: {list(table.keys())}.")
    if not columns:
        return CERTAIN
    lengths = {name: len(column) for name, column in columns.items()}
    rows = max(lengths.values())
    if min(lengths.values()) != rows or rows == 0:
        raise InputError(f"Stage {stage} needs columns of one length, above 0; got {lengths}.")
    limits.NODES.check(rows, f"Reduce the rows of stage {stage}.")
    probability = columns.pop("probability", np.full(rows, 1 / rows))
    values = np.column_stack([np.empty((rows, 0)), *columns.values()])
    return Points(
        tuple(columns), values, _normalised(probability, f"The probabilities of stage {stage}")
    )


def read_transition(matrix: Any, stage: int, shape: tuple[int, int]) -> Floats:
    try:
        array = np.atleast_2d(np.asarray(matrix, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"transitions[{stage}] is not a matrix of numbers: {error}") from None
    if array.shape != shape:
        raise InputError(
            f"transitions[{stage}] must have shape {shape}, one row a node of stage {stage} and "
            f"one column a node of the next; got {array.shape}."
        )
    return _normalised(array, f"The probabilities in transitions[{stage}]")


def _read_column(column: Any, name: object, stage: int) -> Floats:
    try:
        values = np.array(column, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name!r} in stage {stage} must hold numbers: {error}") from None
    if values.ndim != 1:
        raise InputError(f"{name!r} in stage {stage} must be a list; got shape {values.shape}.")
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        found = "NaN" if np.isnan(values[row]) else values[row]
        raise InputError(f"{name!r} is {found} in stage {stage}, row {row}; expected a number.")
    return values


def _normalised(probability: Floats, what: str) -> Floats:
    """Rows that sum to 1 exactly, from rows that do so up to rounding."""
    if not (probability >= 0).all():
        raise InputError(f"{what} must not be negative or NaN; got {probability.min()}.")
    total = probability.sum(axis=-1, keepdims=True)
    worst = int(np.argmax(np.abs(total - 1)))
    if abs(total.flat[worst] - 1) > 1e-6:
        where = f" in row {worst}" if probability.ndim > 1 else ""
        raise InputError(f"{what} must sum to 1; they sum to {total.flat[worst]:.9g}{where}.")
    return probability / total
