"""A Markov lattice from paths. k-means at each stage minimises the Wasserstein-2 distance."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from lattice import limits, quality
from lattice.arrays import Floats, Integers
from lattice.errors import InputError, check_count, named_numbers
from lattice.layer import CERTAIN, Layer, Points
from lattice.placement import Placement

SAMPLE = 20_000  # points that place the nodes; all points then move them to their cells' means
ROUNDS = 30
SLIGHT = 0.5  # of the largest weight


def cluster(
    arrays: Mapping[str, Floats], nodes: int, seed: int, weights: Floats | None = None
) -> tuple[tuple[Layer, ...], tuple[Floats, ...], pd.DataFrame]:
    """The layers, the transitions and the quality table of `Lattice.from_paths`."""
    check_count("nodes", nodes)
    check_count("seed", seed, least=0)
    if "probability" in arrays:
        raise InputError("Paths are equally likely, so none may be named 'probability'.")
    names = tuple(arrays)
    count, stages = arrays[names[0]].shape
    nodes = min(nodes, count)
    limits.STAGES.check(stages, "Use longer stages or fewer.")
    check_size(nodes, stages)

    layers: list[Layer] = []
    transitions, figures = [], []
    previous: tuple[Floats, Integers] | None = None
    clustered = _clustered(list(arrays.values()), nodes, seed, weights)
    for stage, (points, cell) in enumerate(clustered):
        sizes = np.bincount(cell)
        # Measured from one of its own values, a constant stays exactly what it was.
        means = [row[0] + np.bincount(cell, row - row[0]) / sizes for row in points]
        layers.append(Layer(Points(names, np.array(means).T, sizes / count), CERTAIN))
        found = _kept(points, layers[-1].nodes)
        if previous is not None:
            shape = (len(layers[-2].nodes), len(sizes))
            moves = np.bincount(previous[1] * shape[1] + cell, minlength=np.prod(shape))
            moves = moves.reshape(shape)
            transitions.append(moves / moves.sum(axis=1, keepdims=True))
            found += _kept_in_time(previous[0], points, layers[-2].nodes, layers[-1].nodes, moves)
        figures += [(stage, *figure) for figure in found]
        previous = points, cell
    quality = pd.DataFrame(figures, columns=["stage", "figure", "name", "paths", "lattice"])
    return tuple(layers), tuple(transitions), quality


def check_size(nodes: int, stages: int) -> None:
    limits.NODES.check(nodes, "Use fewer nodes.")
    limits.OUTCOMES.check(nodes * stages, "Use fewer nodes or stages.")
    limits.TRANSITIONS.check(nodes**2 * stages, "Use fewer nodes or stages.")


def read_weights(weights: Any, names: Sequence[str]) -> Floats:
    """A weight for each name. One that is left out has 1."""
    given = named_numbers("weights", weights, names, "the paths lack")
    found = np.array([given.get(name, 1.0) for name in names])
    if found.min() < 0 or not found.any():
        raise InputError(f"`weights` must be 0 or more, and not all 0; got {given}.")
    return found / found.max()


def weighted_placement(layers: Sequence[Layer], table: pd.DataFrame, weights: Floats) -> Placement:
    """Values find their node by the distance that made the nodes."""
    spreads = table.loc[table["figure"] == "spread", "paths"].to_numpy().reshape(len(layers), -1)
    varies = np.array([np.isfinite(layer.nodes.spread) for layer in layers])
    return Placement.by_distance(layers, np.sqrt(weights) / np.where(varies, spreads, np.inf))


def check_paths(
    arrays: Mapping[str, Floats],
    layers: Sequence[Layer],
    transitions: Sequence[Floats],
    table: pd.DataFrame,
    weights: Floats | None,
) -> None:
    """Warn of a large miss in any name but those that were given little weight on purpose."""
    names, span = list(arrays), ("overall spread", 0, len(layers))
    figures = table.set_index(quality.KEY)
    found, wanted = figures["lattice"], figures["paths"]
    size = wanted.xs("mean", level="figure").abs().groupby("name").max()
    rounding = 1e-12 * size.reindex(wanted.index.get_level_values("name")).to_numpy()
    wanted = wanted.mask(
        (wanted.index.get_level_values("figure") == "spread") & (wanted < rounding), 0
    )
    if len(layers) > 1:
        overall = quality.of_lattice(layers, transitions, names, [span], None)[-len(names) :]
        spreads = [np.std(mean - mean[0]) for mean in (a.mean(axis=1) for a in arrays.values())]
        found = pd.concat([found, overall])
        wanted = pd.concat([wanted, pd.Series(spreads, overall.index)])
    if weights is not None:
        slight = {name for name, weight in zip(names, weights, strict=True) if weight < SLIGHT}
        labels = wanted.index.get_level_values("name")
        wanted = wanted[[slight.isdisjoint([label, *label.split(", ")]) for label in labels]]
    cure = "Use more nodes, `weights` for the names that matter, or `Lattice.from_outlook`."
    quality.warn_of_misses(found, wanted, "its paths", np.inf, cure)


def _clustered(
    arrays: list[Floats], nodes: int, seed: int, weights: Floats | None
) -> Iterator[tuple[Floats, Integers]]:
    """Each stage's (names, paths) points and their nodes.

    A thread takes a whole stage. k-means' own threads would add up in an order that varies, and
    they crawl when the cores are shared.
    """
    import sklearn.cluster  # noqa: F401  (its OpenMP must be loaded before it can be limited)

    pools, threads = ThreadpoolController(), min(os.cpu_count() or 1, 8)

    def one(stage: int) -> tuple[Floats, Integers]:
        points = np.array([array[:, stage] for array in arrays])
        with pools.select(user_api="openmp").limit(limits=1):
            return points, _cells(points, nodes, np.random.default_rng([seed, stage]), weights)

    stages = range(arrays[0].shape[1])
    with pools.limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads) as executor:
        for first in stages[:: 4 * threads]:
            yield from executor.map(one, stages[first : first + 4 * threads])


def _cells(
    points: Floats, nodes: int, random: np.random.Generator, weights: Floats | None
) -> Integers:
    """Each point's node. There are fewer nodes where there are too few distinct points."""
    from sklearn.cluster import KMeans  # slow to import, and most runs never need it

    counted = (np.ptp(points, axis=1) > 0) & (True if weights is None else weights > 0)
    varying = points[counted]
    if len(varying) == 0:
        return np.zeros(points.shape[1], dtype=np.int64)
    scaled = (
        (varying - varying.mean(axis=1, keepdims=True)) / varying.std(axis=1, keepdims=True)
    ).T
    if weights is not None:
        scaled = scaled * np.sqrt(weights[counted])
    size = min(len(scaled), max(SAMPLE, 20 * nodes))
    sample = scaled[random.choice(len(scaled), size, replace=False)]
    weight = None
    if len(np.unique(sample[:, 0])) <= nodes:
        sample, cell, weight = np.unique(scaled, axis=0, return_inverse=True, return_counts=True)
        if len(sample) <= nodes:
            return cell.ravel()
    model = KMeans(nodes, n_init=1, max_iter=ROUNDS, random_state=random.integers(2**31))
    cell = model.fit(sample, sample_weight=weight).predict(scaled)
    used = np.flatnonzero(np.bincount(cell, minlength=nodes))
    number = np.zeros(nodes, dtype=np.int64)
    number[used[np.argsort(model.cluster_centers_[used, 0])]] = np.arange(len(used))
    return number[cell]


Figure = tuple[str, str, float, float]


def _kept(points: Floats, nodes: Points) -> list[Figure]:
    ours = np.atleast_2d(np.cov(nodes.values.T, aweights=nodes.probability, ddof=0))
    theirs = np.atleast_2d(np.cov(points, ddof=0))
    varies = np.ptp(points, axis=1) > 0
    # Nodes are their cells' means, so the squared distance is the variance that they lose.
    lost = (1 - ours.diagonal()[varies] / theirs.diagonal()[varies]).sum()
    figures: list[Figure] = [("distance", "", 0.0, np.sqrt(max(lost, 0.0)))]
    for i, name in enumerate(nodes.names):
        figures.append(
            ("mean", name, points[i].mean(), float(nodes.probability @ nodes.values[:, i]))
        )
        figures.append(("spread", name, np.sqrt(theirs[i, i]), np.sqrt(ours[i, i])))
    for i, j in itertools.combinations(np.flatnonzero(varies).tolist(), 2):
        pair = [_ratio(both[i, j], both[i, i] * both[j, j]) for both in (theirs, ours)]
        figures.append(("correlation", f"{nodes.names[i]}, {nodes.names[j]}", pair[0], pair[1]))
    return figures


def _kept_in_time(
    before: Floats, after: Floats, old: Points, new: Points, moves: Integers
) -> list[Figure]:
    figures: list[Figure] = []
    for i, name in enumerate(new.names):
        if np.ptp(before[i]) > 0 and np.ptp(after[i]) > 0:
            left, right = (p.values[:, i] - p.probability @ p.values[:, i] for p in (old, new))
            variances = (old.probability @ left**2) * (new.probability @ right**2)
            ours = _ratio(left @ moves @ right / moves.sum(), variances)
            figures.append(("autocorrelation", name, np.corrcoef(before[i], after[i])[0, 1], ours))
    return figures


def _ratio(covariance: float, variances: float) -> float:
    return covariance / np.sqrt(variances) if variances > 0 else np.nan
