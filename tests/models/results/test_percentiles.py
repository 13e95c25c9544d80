import numpy as np
import pytest

from models.results.simulated import PERCENTILES, percentiles


@pytest.mark.parametrize("paths", [1, 2, 11, 1_000])
def test_percentiles_are_those_of_numpy(paths):
    rows = np.random.default_rng(paths).normal(size=(4, paths)).round(1)
    rows[2, 0] = np.nan
    expected = np.percentile(rows, PERCENTILES, axis=1)
    assert percentiles(rows) == pytest.approx(expected, abs=1e-12, nan_ok=True)
