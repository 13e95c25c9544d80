"""Lattices whose last stage leads back to the first."""

from collections.abc import Mapping, Sequence

import numpy as np

from lattice.arrays import Floats
from lattice.layer import CERTAIN, Layer, Points


def closing_matrix(first: Layer, extra: Layer, into_extra: Floats) -> Floats:
    """For a lattice with one stage more than its cycle: that stage merges into the first."""
    values = dict(zip(extra.nodes.names, extra.nodes.values.T, strict=True))
    return into_extra @ np.eye(len(first.nodes))[first.nodes.nearest(values)]


def with_known_start(
    layer: Layer, transitions: Sequence[Floats], first: Mapping[str, float]
) -> tuple[Layer, tuple[Floats, ...]]:
    """A cycle's first layer and its transitions, with values that are known in the first lap only.

    The layer gets extra nodes that hold those values, and that no transition leads to.
    """
    later = layer.outcomes
    values = later.values.copy()
    for name, value in first.items():
        values[:, later.names.index(name)] = value
    values, copy_of = np.unique(values, axis=0, return_inverse=True)
    chances = np.bincount(copy_of.ravel(), later.probability)
    nodes = Points(
        later.names, np.vstack([values, later.values]), np.append(chances, np.zeros(len(later)))
    )

    moves = list(transitions)
    moves[-1] = np.pad(np.kron(moves[-1], layer.noise.probability), ((0, 0), (len(values), 0)))
    like = layer.nodes.nearest(dict(zip(later.names, values.T, strict=True)))
    moves[0] = moves[0][np.append(like, np.arange(len(later)) // len(layer.noise))]
    return Layer(nodes, CERTAIN), tuple(moves)
