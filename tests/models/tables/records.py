"""Synthetic series, and the lines of files that hold them."""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2019-05-08", periods=12, name="date")
FLOWS = [12.5, 13.25, 14.0, 11.75, 10.5, 9.25, 8.5, 9.75, 16.5, 21.25, 19.5, 17.75]


def rows(pattern, times=DAYS, values=FLOWS):
    """`%Y` and its like are the time, `{p}` and `{c}` the value with a point and a comma."""
    return "".join(
        time.strftime(pattern).format(p=x, c=str(x).replace(".", ","), n=n + 1, k=n % 3) + "\n"
        for n, (time, x) in enumerate(zip(times, values, strict=False))
    )


def local_hours(day, step="h", zone="Europe/Oslo"):
    """Three days around this one, and a price that rises with the time that has passed."""
    first = pd.Timestamp(day) - pd.Timedelta(days=1)
    edges = pd.date_range(first, first + pd.Timedelta(days=3), freq=step, tz=zone)
    return edges[:-1], edges[1:], 30.5 + np.arange(len(edges) - 1)


def on_the_wall_clock(starts, prices):
    expected = pd.Series(prices, starts.tz_localize(None)).groupby(level=0).mean()
    return expected.asfreq(starts[1] - starts[0]).interpolate()
