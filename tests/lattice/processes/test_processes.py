import numpy as np
import pandas as pd
import pytest

from lattice import (
    Calendar,
    InflowModel,
    InputError,
    PriceModel,
    Volatility,
    interpolated_curve,
    price_inflow_correlation,
    smooth_curve,
)
from models import read_quotes
from models.jade.folder import calendar_of

ANGLE = 2 * np.pi * np.arange(52) / 52
RIVER = InflowModel.of(
    "flow", 2 + np.cos(ANGLE), 0.6 + 0.2 * np.sin(ANGLE), 0.4 + 0.1 * np.cos(ANGLE)
)


def record_of(model, years, **options):
    calendar = calendar_of((1800, 1), 52 * years)
    paths = model.simulate(calendar, 1, **options)
    return pd.DataFrame({name: values[0] for name, values in paths.items()}, index=calendar.dates)


@pytest.mark.parametrize(("harmonics", "tolerance"), [(None, 0.17), (2, 0.04)])
def test_the_inflow_fit_recovers_its_parameters_despite_gaps(harmonics, tolerance):
    record = record_of(RIVER, 300)
    record.iloc[np.random.default_rng(0).random(len(record)) < 0.05] = np.nan
    fitted = InflowModel.fit(record, harmonics=harmonics)
    for name in ("log_mean", "coefficient", "spread"):
        assert getattr(fitted, name) == pytest.approx(getattr(RIVER, name), abs=tolerance)
    assert fitted.gain == pytest.approx(1, abs=0.02)
    partial = fitted.partial_autocorrelation(record)["flow"]
    assert partial[1] > 0.5
    assert partial[1:].abs().max() < 0.05


def test_several_sites_keep_their_correlation():
    both = [np.hstack([part, part]) for part in (RIVER.log_mean, RIVER.coefficient, RIVER.spread)]
    model = InflowModel(
        ("a", "b"), "week", *both, np.array([[1, 0.7], [0.7, 1]]), np.zeros(2), np.ones(2)
    )
    assert InflowModel.fit(record_of(model, 80), harmonics=1).correlation[0, 1] == pytest.approx(
        0.7, abs=0.03
    )


def test_zeros_and_constants_are_fitted_and_the_mean_is_kept():
    record = (record_of(RIVER, 40) - 3).clip(0).assign(steady=2.0, dry=0.0)
    paths = InflowModel.fit(record).simulate(Calendar.regular("2020-01-01", 52), 4000)
    assert paths["flow"].min() == 0
    assert paths["flow"].mean() == pytest.approx(record["flow"].mean(), rel=0.03)
    assert paths["steady"] == pytest.approx(2.0)
    assert paths["dry"] == pytest.approx(0.0)


def test_a_short_record_is_named_as_the_cause():
    with pytest.raises(InputError, match="too short.*needs 4.*harmonics"):  # noqa: RUF043
        InflowModel.fit(record_of(RIVER, 2))
    assert InflowModel.fit(record_of(RIVER, 2), harmonics=2).sites == ("flow",)


def test_the_forecast_is_the_mean_of_the_simulated_paths():
    paths = RIVER.simulate(Calendar.regular("2020-03-02", 7), 100_000, first={"flow": 30})["flow"]
    forecast = RIVER.forecast(Calendar.regular("2020-03-09", 6), {"flow": 30})
    assert paths.mean(axis=0)[1:] == pytest.approx(forecast["flow"], rel=0.01)


def quotes_of(curve, periods):
    rows = [(p.start_time, p.end_time.normalize()) for p in periods]
    return pd.DataFrame(
        [(a, b, curve[a:b].mean()) for a, b in rows], columns=["start", "end", "price"]
    )


@pytest.fixture
def quotes():
    days = pd.date_range("2020-01-01", "2021-12-31")
    truth = pd.Series(40 + 8 * np.cos(2 * np.pi * np.arange(len(days)) / 365), days)
    periods = [
        *pd.period_range("2020-01", periods=6, freq="M"),
        *pd.period_range("2020Q1", periods=8, freq="Q"),
    ]
    return quotes_of(truth, [*periods, pd.Period("2021", "Y")])


def test_the_smooth_curve_reprices_consistent_quotes(quotes):
    curve = smooth_curve(quotes, "2020-01-01", "2021-12-31")
    assert [
        curve[a:b].mean() for a, b in zip(quotes["start"], quotes["end"], strict=True)
    ] == pytest.approx(quotes["price"], abs=1e-8)
    assert np.abs(np.diff(curve, 2)).max() < 0.02


def test_quotes_that_disagree_are_met_halfway(quotes):
    quotes.loc[len(quotes) - 1, "price"] += 0.2
    assert 0.1 < smooth_curve(quotes, "2020-01-01", "2021-12-31").attrs["mispricing"] < 0.2


def test_interpolation_goes_through_the_middle_of_the_shortest_contracts(quotes):
    curve = interpolated_curve(quotes, "2020-01-01", "2021-12-31")
    assert curve["2020-01-16"] == pytest.approx(quotes["price"][0])
    assert curve["2021-05-16"] == pytest.approx(quotes["price"][11])


def test_holes_in_the_quotes_are_named(quotes):
    with pytest.warns(UserWarning, match="hole from 2020-07-01 to 2020-09-30"):
        assert smooth_curve(quotes.drop(8), "2020-01-01", "2021-12-31").between(25, 55).all()
    with pytest.raises(InputError, match="hole from 2020-07-01 to 2020-12-31"):
        smooth_curve(quotes.drop([8, 9]), "2020-01-01", "2021-12-31")
    with pytest.raises(InputError, match="quotes end on 2021-12-31"):
        smooth_curve(quotes, "2020-01-01", "2022-03-01")


def test_the_real_quotes_are_repriced_to_a_cent(data):
    quotes = read_quotes(data / "nordic-market" / "nordic-futures-2013-05-13.csv")
    curve = smooth_curve(quotes, "2013-05-13", "2015-06-30")
    for _, _, start, end, price in quotes[quotes["end"] <= "2015-06-30"].itertuples():
        assert curve[start:end].mean() == pytest.approx(price, abs=0.01)


WEEKS = np.arange(1, 13)
LEVEL, TILT = np.full(12, 0.05), 0.02 * (WEEKS - 6.5) / 5.5


def test_the_volatility_fit_recovers_its_factors_and_the_correlation():
    random, days = np.random.default_rng(1), pd.bdate_range("2000-01-03", periods=2600)
    delivery = pd.date_range(days[0], days[-1] + pd.Timedelta(days=100))
    # A strong season, which a return must not mistake for a move.
    logs, shocks, rows = (
        3.5 + 0.3 * np.sin(np.arange(len(delivery)) / 58),
        random.normal(size=(len(days), 2)),
        [],
    )
    for day, (level, tilt) in zip(days, shocks, strict=True):
        ahead = np.asarray((delivery - day).days) / 7
        logs = logs + (0.05 * level + 0.02 * tilt * (ahead.clip(0, 14) - 6.5) / 5.5) / np.sqrt(5)
        listed = (ahead > 0) & (ahead < 14) & (np.arange(len(delivery)) % 3 == 0)
        rows.append(
            pd.DataFrame(
                {
                    "date": day,
                    "start": delivery[listed],
                    "end": delivery[listed],
                    "price": np.exp(logs[listed]),
                }
            )
        )
    fitted = Volatility.fit(pd.concat(rows), weeks=12)
    assert fitted.functions[0] == pytest.approx(LEVEL, abs=0.003)
    assert np.abs(fitted.functions[1]) == pytest.approx(np.abs(TILT), abs=0.002)
    assert fitted.explained[1] > 0.999

    weekly = pd.Series(shocks[:, 0], days).resample(
        "W-MON", closed="left", label="left"
    ).sum() / np.sqrt(5)
    found = price_inflow_correlation(
        fitted, -0.4 * weekly + np.sqrt(0.84) * random.normal(size=len(weekly))
    )
    assert found.lower < -0.4 < found.upper < found.lower + 0.2


def test_spot_prices_have_the_forward_curve_as_mean_and_the_models_variance():
    forward, functions = np.linspace(30, 50, 13), np.array([LEVEL, TILT, 0.1 / WEEKS])
    prices, shocks = PriceModel(forward, functions).simulate(200_000)
    assert (prices[:, 0] == 30).all()
    assert prices.mean(axis=0) == pytest.approx(forward, rel=0.002)
    assert np.log(prices[:, 1:]).var(axis=0) == pytest.approx(
        (functions**2).sum(axis=0).cumsum(), rel=0.015
    )

    flows = RIVER.simulate(
        Calendar.regular("2020-01-01", 13), 200_000, 0, {"flow": 9}, shocks, -0.3
    )["flow"]
    through_first_factor = -0.3 * LEVEL[0] / np.linalg.norm(functions[:, 0])
    assert np.corrcoef(np.log([prices[:, 1], flows[:, 1]]))[0, 1] == pytest.approx(
        through_first_factor, abs=0.01
    )


def test_a_stage_that_straddles_two_weeks_gets_their_mean_flow():
    melt = InflowModel.of("flow", np.log(np.where(np.arange(52) < 10, 1.0, 8.0)), 0.0, 0.0)
    # Week 11 begins on 12 March, so this stage has four days before the melt and three in it.
    assert melt.simulate(Calendar.regular("2025-03-08", 1), 1)["flow"] == pytest.approx(
        (4 + 3 * 8) / 7
    )
