"""Hours and shorter periods in synthetic files, also on the days when clocks change."""

import pandas as pd
import pytest

from tests.models.tables.records import local_hours, on_the_wall_clock

pytestmark = pytest.mark.filterwarnings("error")


def numbered(starts):
    return pd.Series(1, starts).groupby(starts.date).cumsum().tolist()


HOURLY = {
    "offsets": ("time,price", lambda a, b, n: f"{a.isoformat()},"),
    "from and to": ("Fra,Til,Pris", lambda a, b, n: f"{a:%d.%m.%Y %H:%M},{b:%d.%m.%Y %H:%M},"),
    "to and from": ("Hasta,Desde,Precio", lambda a, b, n: f"{b:%F %H:%M},{a:%F %H:%M},"),
    "zones named": ("MTU,Area,Price", lambda a, b, n: (
        f"{a:%d/%m/%Y %H:%M:%S (%Z)} - {b:%d/%m/%Y %H:%M:%S (%Z)},BZN|XX,")),
    "a range after the date": ("Dato/klokkeslett,NO1", lambda a, b, n: f"{a:%F Kl. %H}-{b:%H},"),
    "two clocks": ("Datum,Anfang,Ende,Preis", lambda a, b, n: f"{a:%d.%m.%Y,%H:%M},{b:%H:%M},"),
    "twelve-hour clock": ("Date,Time,LMP", lambda a, b, n: f"{a:%m/%d/%Y,%I:%M %p},"),
    "numbered": ("Data,Ora,PUN", lambda a, b, n: f"{a:%Y%m%d},{n},"),
    "numbered, in unknown words": ("Dags,Klst,Verd", lambda a, b, n: f"{a:%F},{n},"),
    "parts": ("Año,Mes,Día,Hora,Precio", lambda a, b, n: f"{a:%Y,%m,%d},{n},"),
    "hours from 0": ("date,hour,price", lambda a, b, n: f"{a:%F},{a.hour},"),
    "hours of the clock from 1": ("date,hour,price", lambda a, b, n: f"{a:%F},{a.hour + 1},"),
    "a date for each day": ("Den,Hodina,Cena", lambda a, b, n: (
        f"{a:%F}" * (n == 1) + f",{n},")),
}  # fmt: skip


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29"])
@pytest.mark.parametrize("layout", HOURLY)
def test_every_day_has_24_hours_when_clocks_change(read, layout, day):
    (header, time), (starts, ends, prices) = HOURLY[layout], local_hours(day)
    lines = map("{}{}".format, map(time, starts, ends, numbered(starts)), prices)
    record = read("\n".join([header, *lines]))
    expected = on_the_wall_clock(starts, prices)
    assert record.shape == (72, 1)
    assert record.iloc[:, 0].to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("day", "step", "zone"),
    [
        ("2024-04-07", "30min", "Pacific/Auckland"),
        ("2024-09-29", "30min", "Pacific/Auckland"),
        ("2025-10-26", "15min", "Europe/Oslo"),
        ("2025-03-30", "15min", "Europe/Oslo"),
        ("2023-11-05", "h", "America/New_York"),
    ],
)
def test_numbered_periods_count_the_time_that_has_passed(read, day, step, zone):
    starts, _, prices = local_hours(day, step, zone)
    lines = map("{:%F},{},{}".format, starts, numbered(starts), prices)
    record = read("\n".join(["date,period,price", *lines]))
    assert record["price"].to_dict() == pytest.approx(on_the_wall_clock(starts, prices).to_dict())


def test_hours_across_are_one_series_unless_daily_series_stand_beside_them(read):
    starts, _, prices = local_hours("2023-10-29")
    days = pd.Series(prices, [starts.date, numbered(starts)]).unstack().add_prefix("Hora ")
    expected = on_the_wall_clock(starts, prices).to_dict()
    assert read(days.to_csv())["value"].to_dict() == expected
    with_base = days.assign(Base=days.mean(axis=1)).iloc[:, ::-1].to_csv()
    assert read(with_base)["Base"].tolist() == days.mean(axis=1).tolist()
    assert read(with_base, columns="hourly")["hourly"].to_dict() == expected
