"""Inflow spreading: widen independent inflows until runs of them vary as much as real runs do."""

import numpy as np

from lattice.arrays import Floats
from lattice.errors import check_count


def spread_inflows(inflows: Floats, length: int) -> Floats:
    """Philpott's adjustment over runs of `length` weeks, for (years, weeks, sites) inflows.

    Runs wrap at the record's end, and each week keeps its mean.
    """
    if check_count("The spreading length", length, least=0, most=inflows.shape[1]) <= 1:
        return inflows
    series = inflows.reshape(-1, inflows.shape[2])
    totals = np.sum([np.roll(series, -lag, axis=0) for lag in range(length)], axis=0)
    totals, mean = totals.reshape(inflows.shape), inflows.mean(axis=0)
    widened = np.maximum(0, mean + (totals - totals.mean(axis=0)) / np.sqrt(length))
    widened_mean = widened.mean(axis=0)
    return np.where(
        widened_mean > 0, widened * mean / np.where(widened_mean > 0, widened_mean, 1), mean
    )
