"""Lattices whose last stage leads back to the first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lattice.layer import CERTAIN, Layer, Points

if TYPE_CHECKING:
    from lattice.core import Lattice


def closed(longer: "Lattice") -> "Lattice":
    """From a lattice with one stage more than its cycle: that stage merges into the first."""
    extra = longer.layers[-1].nodes
    nearest = longer.nearest(0, dict(zip(extra.names, extra.values.T, strict=True)))
    closing = longer.transitions[-1] @ np.eye(len(longer.layers[0].nodes))[nearest]
    return replace(
        longer, layers=longer.layers[:-1], transitions=(*longer.transitions[:-1], closing)
    )


def known_once(cycle: "Lattice", first: Mapping[str, float]) -> "Lattice":
    """The cycle with values that are known at its very start, and unknown in later laps.

    The first stage gets extra nodes that hold those values, and that no transition leads to.
    """
    layer = cycle.layers[0]
    later = layer.outcomes
    values = later.values.copy()
    for name, value in first.items():
        values[:, later.names.index(name)] = value
    values, copy_of = np.unique(values, axis=0, return_inverse=True)
    chances = np.bincount(copy_of.ravel(), later.probability)
    nodes = Points(
        later.names, np.vstack([values, later.values]), np.append(chances, np.zeros(len(later)))
    )

    moves = [cycle.transition(stage) for stage in range(len(cycle))]
    moves[-1] = np.pad(np.kron(moves[-1], layer.noise.probability), ((0, 0), (len(values), 0)))
    like = cycle.nearest(0, dict(zip(later.names, values.T, strict=True)))
    moves[0] = moves[0][np.append(like, np.arange(len(later)) // len(layer.noise))]
    return replace(
        cycle, layers=(Layer(nodes, CERTAIN), *cycle.layers[1:]), transitions=tuple(moves)
    )
