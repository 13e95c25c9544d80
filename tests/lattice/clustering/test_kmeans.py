import numpy as np
import pytest
from sklearn.cluster import KMeans

from lattice import Lattice
from lattice.clustering.kmeans import quick_cells


@pytest.mark.parametrize("seed", range(6))
def test_the_cells_are_those_of_scikit_learn(seed):
    random = np.random.default_rng(seed)
    points = np.exp(0.2 * (1 + seed) * random.normal(size=(2, 5000))).cumsum(axis=0)
    points = (points - points.mean(axis=1, keepdims=True)) / points.std(axis=1, keepdims=True)
    sample, count = points[:, : 1000 + 333 * seed].copy(), 3 + 9 * seed
    model = KMeans(count, n_init=1, max_iter=30, random_state=seed).fit(sample.T)
    centres, cell = quick_cells(sample, points, count, 30, seed)
    assert centres == pytest.approx(model.cluster_centers_)
    assert (cell == model.predict(points.T)).all()


@pytest.mark.filterwarnings("ignore")
def test_ties_are_left_to_scikit_learn(monkeypatch):
    grid = np.random.default_rng(0).integers(30, size=(2, 2000, 3)).astype(float)
    assert quick_cells(grid[..., 0].copy(), grid[..., 0].copy(), 20, 30, 0) is None
    paths = {"a": grid[0], "b": grid[1] + np.sqrt(np.arange(6000).reshape(-1, 3)) * [0, 1, 1]}
    plain = Lattice.from_paths(paths, nodes=20)
    monkeypatch.setattr("lattice.clustering.stages.QUICK_FROM", 0)
    quick = Lattice.from_paths(paths, nodes=20)
    assert all(plain.table(stage).equals(quick.table(stage)) for stage in range(3))
