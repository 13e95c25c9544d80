"""One stage of a lattice, and the checks that make one from a user's table."""

from collections.abc import Mapping, Sequence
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

    @property
    def spread(self) -> Floats:
        """The standard deviation of each name, or infinity where it is constant."""
        deviation = self.values - self.probability @ self.values
        spread = np.sqrt(self.probability @ deviation**2)
        spread = np.where(spread > 0, spread, self.values.std(axis=0))
        return np.where(np.ptp(self.values, axis=0) > 0, spread, np.inf)

    def nearest(self, values: Mapping[str, Any]) -> Integers:
        """The point nearest to each of `values`, by standardised distance."""
        count = max((np.size(column) for column in values.values()), default=1)
        varies = np.ptp(self.values, axis=0) > 0
        if not varies.any():
            return np.zeros(count, dtype=np.int64)
        spread = self.spread[varies]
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
    """An outcome is a Markov node and a draw of noise. Only the node tells of the future.

    Where each node has its own noise, `noise` gives only the names and the length.
    """

    nodes: Points
    noise: Points
    own_noise: Floats | None = None  # (nodes, noise, 1 + names): a probability, then the values

    @classmethod
    def of(cls, nodes: Points, names: tuple[str, ...], own_noise: Floats) -> "Layer":
        """With noise that depends on the node."""
        mean = own_noise.mean(axis=0)
        return cls(nodes, Points(names, mean[:, 1:], mean[:, 0]), own_noise)

    @property
    def names(self) -> tuple[str, ...]:
        return self.nodes.names + self.noise.names

    @property
    def outcomes(self) -> Points:
        """Outcome `i` belongs to node `i // len(noise)`."""
        if self.own_noise is None:
            return self.nodes * self.noise
        nodes = np.repeat(self.nodes.values, len(self.noise), axis=0)
        noise = self.noise_values.reshape(len(nodes), len(self.noise.names))
        chances = self.nodes.probability[:, None] * self.noise_chances
        return Points(self.names, np.hstack([nodes, noise]), chances.ravel())

    @property
    def noise_chances(self) -> Floats:
        """(nodes, noise): the probability of each draw, given the node. Padding has 0."""
        if self.own_noise is None:
            return np.broadcast_to(self.noise.probability, (len(self.nodes), len(self.noise)))
        return self.own_noise[:, :, 0]

    @property
    def noise_values(self) -> Floats:
        """(nodes, noise, names)"""
        if self.own_noise is None:
            return np.broadcast_to(self.noise.values, (len(self.nodes), *self.noise.values.shape))
        return self.own_noise[:, :, 1:]

    def __mul__(self, other: "Layer") -> "Layer":
        nodes, noise = self.nodes * other.nodes, self.noise * other.noise
        if self.own_noise is None and other.own_noise is None:
            return Layer(nodes, noise)
        shape = (len(self.nodes), len(other.nodes), len(self.noise), len(other.noise))
        own, split = np.empty((*shape, 1 + len(noise.names))), 1 + len(self.noise.names)
        own[..., 0] = np.einsum("ik,jl->ijkl", self.noise_chances, other.noise_chances)
        own[..., 1:split] = self.noise_values[:, None, :, None]
        own[..., split:] = other.noise_values[None, :, None, :]
        return Layer.of(nodes, noise.names, own.reshape(len(nodes), len(noise), -1))


def with_noise(nodes: Points, noise: Table | Sequence[Table], stage: int) -> Layer:
    """From one table of noise for all of a stage's nodes, or a list of one for each."""
    shared = not isinstance(noise, list | tuple)
    tables: Any = [noise] if shared else noise
    if not shared and len(tables) != len(nodes):
        raise InputError(
            f"noise[{stage}] must be one table, or a list of one for each of the stage's "
            f"{len(nodes)} nodes; got a list of {len(tables)}."
        )
    each = [
        read_points(table, f"{stage}'s noise{'' if shared else f' at node {node}'}").possible()
        for node, table in enumerate(tables)
    ]
    names, length = each[0].names, max(map(len, each))
    if both := [name for name in names if name in nodes.names]:
        raise InputError(f"Stage {stage} has {both} in both its nodes and its noise.")
    limits.OUTCOMES.check(len(nodes) * length, "Use fewer nodes or less noise.")
    if shared:
        return Layer(nodes, each[0])
    own = np.zeros((len(nodes), length, 1 + len(names)))
    for node, points in enumerate(each):
        if set(points.names) != set(names):
            raise InputError(
                f"In stage {stage}, the noise of node {node} has {list(points.names)}, "
                f"and that of node 0 has {list(names)}. Every node needs the same names."
            )
        # A short table is padded with its last row, which is as solvable as any real outcome.
        rows = np.minimum(np.arange(length), len(points) - 1)
        own[node, :, 1:] = points.values[rows][:, [points.names.index(name) for name in names]]
        own[node, : len(points), 0] = points.probability
    return Layer.of(nodes, names, own)


def read_points(table: Table, stage: int | str) -> Points:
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


def read_transition(matrix: Any, stage: int, following: int, shape: tuple[int, int]) -> Floats:
    try:
        array = np.atleast_2d(np.asarray(matrix, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"transitions[{stage}] is not a matrix of numbers: {error}") from None
    if array.shape != shape:
        raise InputError(
            f"transitions[{stage}] must have shape {shape}, one row a node of stage {stage} and "
            f"one column a node of stage {following}; got {array.shape}."
        )
    return _normalised(array, f"The probabilities in transitions[{stage}]")


def _read_column(column: Any, name: object, stage: int | str) -> Floats:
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
