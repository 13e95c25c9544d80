import numpy as np
import pandas as pd
import pytest

from lattice import InputError, Lattice, Volatility

START = "2025-01-06"
VOLATILITY = Volatility(np.full((1, 60), 0.05))


def forecast(value=6.0, start=START, name="flow"):
    return pd.DataFrame({name: value}, pd.date_range(start, periods=14))


CASES = {
    "'flow' is too short: it has 2.0 years": lambda r, p, c: {"inflows": r["2023":]},
    "too short in one season": lambda r, p, c: {"inflows": r[r.index.month != 3]},
    "nothing before the start": lambda r, p, c: {"inflows": r.shift(12_000, freq="D")},
    "`inflows`: A record must be": lambda r, p, c: {"inflows": [1, 2]},
    "Pass prices as": lambda r, p, c: {"inflows": pd.DataFrame({"flow": r, "price": p})},
    "starts late, on 2025-01-09": lambda r, p, c: {"forecast": forecast(start="2025-01-09")},
    "ends on 2024-12-14": lambda r, p, c: {"forecast": forecast(start="2024-12-01")},
    r"names \['rain'\], which": lambda r, p, c: {"forecast": forecast(name="rain")},
    r"forecast\[1\]` of 'flow' has no": lambda r, p, c: {
        "forecast": [forecast(), forecast(np.nan)]
    },
    "empty list": lambda r, p, c: {"forecast": []},
    "averages 6000.*same units": lambda r, p, c: {"forecast": forecast(6000)},
    "averages 0.006.*same units": lambda r, p, c: {"forecast": forecast(0.006)},
    "ends early, on 2025-02-28": lambda r, p, c: {"forward": c[:"2025-02"]},
    "starts late, on 2025-02-01": lambda r, p, c: {"forward": c["2025-02":]},
    "quotes end on 2025-01-31": lambda r, p, c: {
        "forward": pd.DataFrame({"start": [START], "end": ["2025-01-31"], "price": [50]})
    },
    "forward curve averages.*same units": lambda r, p, c: {"forward": c, "prices": p / 1000},
    "price history is too short: it has 5": lambda r, p, c: {"prices": p["2024-12":]},
    "to give a seasonal mean": lambda r, p, c: {"prices": p["2024-05":]},
    "one column of prices": lambda r, p, c: {"prices": pd.DataFrame({"a": p, "b": p})},
    "give `forward`": lambda r, p, c: {"volatility": VOLATILITY},
    "must be a Volatility": lambda r, p, c: {"forward": c, "volatility": 0.3},
    "prices above 0": lambda r, p, c: {"forward": c - 50, "volatility": VOLATILITY},
    "no steady state": lambda r, p, c: {"forward": c, "volatility": VOLATILITY, "cyclic": True},
    "whole years": lambda r, p, c: {"cyclic": True, "cycle_from": 4},
    "needs cyclic=True": lambda r, p, c: {"cycle_from": 4},
    "Did you mean 'flow'": lambda r, p, c: {"weights": {"flows": 1}},
    r"`weights` lacks \['flow'\]": lambda r, p, c: {"weights": {}},
    "0 or more": lambda r, p, c: {"weights": {"flow": -1}},
    "nodes must be": lambda r, p, c: {"nodes": 0},
}


@pytest.mark.parametrize("message", CASES)
def test_the_cause_is_named(message, river, prices, curve):
    with pytest.raises(InputError, match=message):
        Lattice.from_outlook(START, 52, **{"inflows": river} | CASES[message](river, prices, curve))


DOUBTS = {
    "is short": lambda r, p, c: {"inflows": r["2020":]},
    "forecast of 'flow' averages 60": lambda r, p, c: {"forecast": forecast(60)},
    "forward curve averages": lambda r, p, c: {"forward": 11 * c, "prices": p},
    "changes by a factor": lambda r, p, c: {
        "inflows": r * np.where(r.index < START.replace("25", "20"), 1, 1e3)
    },
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("message", DOUBTS)
def test_what_is_odd_but_possible_draws_a_warning(message, river, prices, curve):
    given = {"inflows": river} | DOUBTS[message](river, prices, curve)
    assert message in Lattice.from_outlook(START, 1, nodes=5, **given).warnings[0]
