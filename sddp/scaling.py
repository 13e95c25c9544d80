"""Scale factors, all powers of two so that scaling rounds nothing.

Tolerances are absolute, so a number that ends up too small loses accuracy, while one that is too
large only costs a retry. Hence the lower quartile, not the mean, is brought to 1.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lattice.errors import Floats

SWEEPS = 12


def row_and_column_scales(
    matrix: sparse.coo_array, row_sizes: Floats, column_sizes: Floats
) -> tuple[Floats, Floats]:
    """Factors that bring `rows[i] * matrix[i, j] * columns[j]` near 1, and the variables too.

    The sizes are typical lower and upper limits, shaped (2, rows) and (2, columns). A variable's
    value is its scaled value times its factor.
    """
    height, width = matrix.shape
    present = matrix.data != 0
    row, column = matrix.row[present], matrix.col[present]
    entry = np.log2(np.abs(matrix.data[present]))
    row_count = np.bincount(row, minlength=height).clip(1)
    column_count = np.bincount(column, minlength=width).clip(1)
    rows, columns = np.zeros(height), np.zeros(width)
    for _ in range(SWEEPS):
        rows = -np.bincount(row, entry + columns[column], height) / row_count
        columns = -np.bincount(column, entry + rows[row], width) / column_count

    # Each connected part of the matrix has one factor left free: its unit of quantity.
    links = sparse.coo_array((np.ones(len(row)), (row, height + column)), (height + width,) * 2)
    parts, part = connected_components(links, directed=False)
    with np.errstate(divide="ignore"):
        sizes = np.hstack([np.log2(row_sizes) + rows, np.log2(column_sizes) - columns])
    unit = _lower_quartiles(sizes.ravel(), np.tile(part, 2), parts)[part]
    return np.exp2(np.round(rows - unit[:height])), np.exp2(np.round(columns + unit[height:]))


def cost_scale(costs: Floats) -> float:
    """One unit of money for all stages, from the sizes of their scaled costs."""
    costs = costs[costs > 0]
    if len(costs) == 0:
        return 1.0
    quartile, median = np.quantile(costs, [0.25, 0.5], method="lower")
    # Many tiny tie-breaking costs must not blow up the real ones.
    return float(np.exp2(np.round(np.log2(max(quartile, median / 1e4, costs.max() / 1e12)))))


def _lower_quartiles(values: Floats, group: np.ndarray, groups: int) -> Floats:
    """By group, over its finite values; 0 where it has none."""
    finite = np.isfinite(values)
    values, group = values[finite], group[finite]
    ordered = np.append(values[np.lexsort((values, group))], 0.0)
    count = np.bincount(group, minlength=groups)
    return ordered[np.where(count > 0, count.cumsum() - count + (count - 1) // 4, -1)]
