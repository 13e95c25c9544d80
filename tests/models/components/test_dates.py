"""Stage lengths, interest, and numbers given by date."""

import math

import pandas as pd
import pytest

from lattice import InputError
from models import (
    Market,
    System,
)
from tests.models.one_lake import PLANT, lake, series, solve


@pytest.mark.parametrize(("step", "hours"), [("day", 48), ("week", 336), ("month", 24 * (31 + 28))])
def test_stages_have_their_real_length(step, hours):
    assert solve(lake(), PLANT, Market(50), stages=2, step=step).bound == pytest.approx(
        36 * 50 * hours
    )


def prices_by_month(index, values=(10, 20, 30), stages=2):
    market = Market(pd.Series(values, index))
    study = System(lake(), PLANT, market).solve(stages, "2025-04-01", "month", explore=0.0)
    return series(study, "price", "grid")


FIRSTS = pd.date_range("2025-03-01", periods=3, freq="MS")
MIDDLES = FIRSTS + pd.Timedelta(days=14)


@pytest.mark.parametrize(
    ("index", "april", "may"),
    [
        (FIRSTS, 20, 30),
        (FIRSTS.to_period("M"), 20, 30),
        (FIRSTS.date, 20, 30),
        (FIRSTS.strftime("%Y-%m-%d"), 20, 30),
        (FIRSTS.strftime("%Y-%m"), 20, 30),
        (FIRSTS[::-1].strftime("%Y-%m-%d"), 20, 10),
        (pd.date_range("2025-03-01", periods=3, freq="ME"), 20, 30),
        (pd.date_range("2025-03-01", periods=3, freq="BME"), 20, 30),
        (pd.date_range("2024-12-01", periods=3, freq="QE"), 30, 30),
        (pd.date_range("2024-01-01", periods=3, freq="YE"), 20, 20),
        (MIDDLES, (14 * 10 + 16 * 20) / 30, (14 * 20 + 17 * 30) / 31),
        (pd.date_range("2025-03-24", periods=3, freq="28D"), 40 / 3, (18 * 20 + 13 * 30) / 31),
        (pd.to_datetime(["2025-03-25", "2025-04-01", "2025-05-01"]), 20, 30),
        (pd.to_datetime(["2024-10-31", "2025-04-30", "2025-09-30"]), (29 * 10 + 20) / 30, 20),
    ],
)
def test_a_series_is_read_by_its_dates(index, april, may):
    assert prices_by_month(index) == pytest.approx([april, may])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2025-04-01", periods=3, freq="QS"),
        pd.date_range("2023-01-01", periods=3, freq="YS"),
        pd.period_range("2025", periods=1, freq="Y"),
    ],
)
def test_the_last_value_lasts_to_the_end_of_its_period(index):
    assert prices_by_month(index, 30, stages=9) == pytest.approx([30] * 9)
    with pytest.raises(InputError, match="no value for 2026-01-01"):
        prices_by_month(index, 30, stages=10)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (["2024-04-01", "2024-05-01"], "no value for 2025-04-01"),
        (["01/04/2025", "01/05/2025"], "price of Market.*'01/04/2025'"),
        (["01042025", "01052025"], "such as '2013-05-13'"),
        (["day", "night"], "got 'day'"),
        ([4, 5], "tolist"),
    ],
)
def test_labels_are_never_taken_for_positions(index, message):
    assert prices_by_month(None, [20, 30]) == pytest.approx([20, 30])
    with pytest.raises(InputError, match=message):
        prices_by_month(index, [20, 30])


def test_interest_is_continuous_and_the_first_stage_is_undiscounted():
    study = solve(lake(), PLANT, Market(1), stages=2, interest=0.1)
    assert study.bound == pytest.approx(36 * 168 * (1 + math.exp(-0.1 * 7 / 365.25)))
