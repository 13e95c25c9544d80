"""Synthetic files in the layouts that agencies and exchanges use, in several languages."""

import re
import sys

import numpy as np
import pandas as pd
import pytest

from cases.cli import main
from lattice import InputError
from models import read_record

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2019-05-08", periods=12, name="date")
FLOWS = [12.5, 13.25, 14.0, 11.75, 10.5, 9.25, 8.5, 9.75, 16.5, 21.25, 19.5, 17.75]


def rows(pattern, times=DAYS, values=FLOWS):
    """`%Y` and its like are the time, `{p}` and `{c}` the value with a point and a comma."""
    return "".join(
        time.strftime(pattern).format(p=x, c=str(x).replace(".", ","), n=n + 1, k=n % 3) + "\n"
        for n, (time, x) in enumerate(zip(times, values, strict=False))
    )


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "record.csv").write_text(text, encoding="utf-8")
        return read_record(tmp_path / "record.csv", **options)

    return written


# The series' name, its unit, and the file.
DAILY = {
    "German portal": ("Mittelwert", "m³/s", (
        'Quelle:;"Landesamt, Synthetisch"\nDatenbankabfrage:;"17.01.2024 09:30"\n'
        'Messstellen-Nr.:;19900001\n\n"Tageswerte Abfluss [m³/s]"\nDatum;Mittelwert;Prüfstatus\n'
        + rows("%Y-%m-%d;{c};Geprueft"))),
    "Swiss long form with one station": ("Wert", "m3/s", (
        "Stationsname;Stationsnummer;Parameter;Parametereinheit;Zeitstempel;Wert;Freigabestatus\n"
        + rows("Oberau;2999;Abfluss;m3/s;%Y-%m-%d 00:00:00;{p};Freigegeben, validierte Daten"))),
    "French, with four codes": ("Valeur (en m³/s)", "m³/s", (
        '"Date (TU)","Valeur (en m³/s)","Statut","Qualification","Méthode","Continuité"\n'
        + rows('"%Y-%m-%dT00:00:00.000Z","{p}","16","20","8","{k}"'))),
    "French month names": ("Débit", None, "Jour;Débit\n" + rows("mer. %d mai %Y;{c}")),
    "Spanish": ("caudal", None, "estación;fecha;caudal\n" + rows("9001;%d de mayo de %Y;{c}")),
    "Portuguese parts": ("Vazão", None, "Dia;Mês;Ano;Vazão\n" + rows("%d;%m;%Y;{c}")),
    "Czech": ("Průtok", None, "DBC;Rok;Měsíc;Den;Průtok\n" + rows("099000;%Y;%m;%d;{c}")),
    "Czech with spaces": ("Q", None, "Datum;Q;Příznak\n" + rows("%d. %m. %Y;{c};{k}")),
    "Hungarian": ("Vízhozam", None, "Dátum;Vízhozam\n" + rows("%Y. %m. %d.;{c}")),
    "Finnish clock": ("Virtaama", None, "Aika;Virtaama\n" + rows("%d.%m.%Y klo 00.00;{c}")),
    "unknown words": ("Rennsli", None, "Blið Mánuður Dagur Rennsli\n" + rows("%Y %m %d {p}")),
    "one unknown word": ("Q", None, "Year;Mánuður;Day;Q\n" + rows("%Y;%m;%d;{c}")),
    "another unknown word": ("Q", None, "Year;Month;Dagur;Q\n" + rows("%Y;%m;%d;{c}")),
    "parts with a point": ("Q", None, "year,month,day,Q\n" + rows("%Y.0,%m.0,%d.0,{p}")),
    "parts with no header": ("value", None, rows("%Y %m %d {p}")),
    "parts with no header, day first": ("value", None, rows("%d %m %Y {p}")),
    "day of the year": ("Q", None, "year,doy,Q\n" + rows("%Y,%j,{p}")),
    "a header after #": ("flow", None, "# made up\n# date,flow\n" + rows("%Y-%m-%d,{p}")),
    "parts after #": ("Q", None, "# YYYY MM DD Q\n" + rows("%Y %m %d {p}")),
    "a logger": ("Q", "m^3/s", (
        '"TOA5","Weir","CR1000","1234"\n"TIMESTAMP","RECORD","Q"\n"TS","RN","m^3/s"\n"","","Avg"\n'
        + rows('"%Y-%m-%d 00:00:00",{n},{p}'))),
    "a ruled header": ("Flow", None, "Date        Flow\n----------  ----\n" + rows("%F  {p}")),
    "a time column between spaces": ("Flow", None, "Date Time Flow\n" + rows("%F 00:00 {p}")),
    "R without a name for the row numbers": ("q", None, '"date" "q"\n' + rows('"{n}" %F {p}')),
    "pandas' row numbers": ("flow", None, ",date,flow\n" + rows("{n},%F,{p}")),
    "coordinates": ("flow", None, "lat,lon,date,flow\n" + rows("61.25,9.5,%F,{p}")),
    "parts beside the date": ("q", None, "date,year,month,week,q\n" + rows("%F,%Y,%m,%V,{p}")),
    "a date of change": ("q", None, "updated,date,q\n" + rows("2024-01-17,%F,{p}")),
    "a weekday": ("q", None, "day,date,q\n" + rows("%a,%F,{p}")),
    "sparse letter flags": ("q", None, "date,q,\n" + rows("%F,{p},").replace(",\n", ",E\n", 2)),
    "a flag before the value": ("q", None, "QF;q;Datum\n" + rows("{k};{c};%d.%m.%Y")),
    "pages": ("q", None, (
        "date,q\n" + rows("%F,{p}", DAYS[:5]) + "Page 2\n\ndate,q\n"
        + rows("%F,{p}", DAYS[5:], FLOWS[5:]))),
    "subtotals": ("q", None, (
        "Dato;q\n" + rows("%F;{c}", DAYS[:5]) + "Sum;62,0\n" + rows("%F;{c}", DAYS[5:], FLOWS[5:])
        + "Sum;102,5\nMaks;21,25\n12 rader\n")),
    "a table of datums below": ("q", None, (
        "date;q\n" + rows("%F;{c}") + "\nsince;datum\n1971-01-01;512,3\n1999-06-17;511,8\n")),
    "notes with figures to the right": ("q", None, (
        "date;q;;Mean;13,7\n" + rows("%F;{c}").replace("\n", ";;Max;21,25\n", 1))),
    "dates across": ("Aldervatn", None, (
        "station," + rows("%F").replace("\n", ",") + "\nAldervatn," + ",".join(map(str, FLOWS)))),
    "a unit in a column": ("value", "m3/s", "date,value,unit\n" + rows("%F,{p},m3/s")),
    "keys and values": ("value", "m3/s", "station,name,Wend\ntype,units,m3/s\n" + rows("%F,{p}")),
    "days that end at 24:00": ("q", None, "time,q\n" + rows("%F 24:00,{p}")),
}  # fmt: skip


@pytest.mark.parametrize("layout", DAILY)
def test_a_daily_record_is_read_without_a_warning(read, layout):
    name, unit, text = DAILY[layout]
    record = read(text)
    assert record.to_dict("list") == {name: FLOWS}
    assert record.index.tolist() == DAYS.tolist()
    assert record.attrs["units"].get(name) == unit


def local_hours(day, step="h", zone="Europe/Oslo"):
    """Three days around this one, and a price that rises with the time that has passed."""
    first = pd.Timestamp(day) - pd.Timedelta(days=1)
    edges = pd.date_range(first, first + pd.Timedelta(days=3), freq=step, tz=zone)
    return edges[:-1], edges[1:], 30.5 + np.arange(len(edges) - 1)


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


def on_the_wall_clock(starts, prices):
    expected = pd.Series(prices, starts.tz_localize(None)).groupby(level=0).mean()
    return expected.asfreq(starts[1] - starts[0]).interpolate()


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


def test_years_across_and_weeks_across(read):
    weeks = pd.date_range("2017-01-02", periods=156, freq="7D")
    values = pd.Series(np.arange(156) + 0.5, weeks)
    table = pd.DataFrame(values.to_numpy().reshape(3, 52), [2017, 2018, 2019], range(1, 53))
    for text in (table.to_csv(index_label="År"), table.T.to_csv(index_label="Uke")):
        assert read(text).iloc[:, 0].to_dict() == values.to_dict()


def test_the_members_of_a_forecast_are_not_hours_or_days(read):
    for count in (12, 24, 31):
        members = pd.DataFrame(np.add.outer(FLOWS, np.arange(count)), DAYS, range(1, count + 1))
        assert read(members.add_prefix("member ").to_csv()).shape == (12, count)


def test_whole_and_steady_series_are_series(read):
    record = read("date,flow,spill,units,NO2,Lillevatn\n" + rows("%F,{p},0,{k},40,5"))
    assert list(record) == ["flow", "spill", "units", "NO2", "Lillevatn"]


def test_a_level_named_h_is_not_the_hour(read):
    hours = pd.date_range("2019-05-08", periods=72, freq="h")
    levels = [f"1.{20 + n // 5}" for n in range(72)]
    text = "time,hour,Q,H\n" + rows("%F %R,%H,3.5,{p}", hours, levels)
    assert list(read(text)) == ["Q", "H"]
    text = "date,site,H\n" + rows("%F,A,1{n}") + rows("%F,B,2{n}")
    assert read(text).iloc[0].to_dict() == {"A": 11, "B": 21}


def test_a_level_that_moves_in_steps_is_not_a_station(read):
    levels = [1200] * 6 + [1201] * 6
    text = "Datum,Pegel,Reservoir,Abfluss\n" + rows("%F,{p},80,1.5", values=levels)
    assert read(text).iloc[-1].to_dict() == {"Pegel": 1201, "Reservoir": 80, "Abfluss": 1.5}


def test_a_column_that_may_be_codes_is_kept_with_a_warning(read):
    text = "date,flow,Gæði\n" + rows("%F,{p},{k}")
    with pytest.warns(UserWarning, match=r"'Gæði' holds only 0, 1, 2.*columns="):
        assert list(read(text)) == ["flow", "Gæði"]
    assert list(read(text, columns="FLOW")) == ["flow"]


def test_a_steady_number_before_the_date_is_left_out_with_a_warning(read):
    text = "indroea,fecha,caudal\n" + rows("9001,%F,{p}")
    with pytest.warns(UserWarning, match="'indroea' looks like a station's number"):
        assert list(read(text)) == ["caudal"]


def test_codes_with_no_header_are_left_out_unless_asked_for(read):
    text = rows("09999120 %F {p} 20{k}")
    with pytest.warns(UserWarning, match="'column 4' looks like codes"):
        assert read(text).to_dict("list") == {"value": FLOWS}
    assert read(text, columns=["value", "column 4"]).iloc[1].tolist() == [13.25, 201]


def test_columns_picks_orders_and_overrules(read):
    text = "date,Flow (m3/s),quality,level\n" + rows("%F,{p},{k},n.k.{n}")
    record = read(text, columns=["quality", "flow"])
    assert list(record) == ["quality", "Flow (m3/s)"]
    with pytest.raises(InputError, match=r"no series 'flw \(m3/s\)'. Did you mean 'Flow"):
        read(text, columns="flw (m3/s)")


def test_long_form_with_two_labels_two_values_or_numbers_for_names(read):
    text = "id,date,flow,level\n" + rows("7001,%F,{p},1.5") + rows("7002,%F,{p}1,2.5")
    assert list(read(text)) == ["7001 flow", "7001 level", "7002 flow", "7002 level"]
    assert list(read(text, columns="flow")) == ["7001", "7002"]
    assert list(read(text, columns="7002")) == ["7002 flow", "7002 level"]
    parts = [rows(f"{s},{q},%F,{{p}},{u}") for s in "AB" for q, u in (("Q", "m3/s"), ("H", "cm"))]
    record = read("site,what,date,value,unit\n" + "".join(parts))
    assert record.attrs["units"] == {"A Q": "m3/s", "A H": "cm", "B Q": "m3/s", "B H": "cm"}


def test_a_station_is_the_same_in_any_case_and_a_stray_one_is_noticed(read):
    text = "station,date,flow\n" + rows("Upper,%F,{p}") + rows("Lower,%F,{p}")
    assert read(text.replace("Lower", "LOWER", 1)).count().tolist() == [12, 12]
    with pytest.warns(UserWarning, match="'Lowr' has only one row"):
        read(text.replace("Lower", "Lowr", 1))


@pytest.mark.parametrize(
    ("page", "header"), [("cp1250", "Rok;Měsíc;Den;Průtok"), ("cp1252", "År;Måned;Dag;Vannføring")]
)
def test_the_header_settles_the_code_page(tmp_path, page, header):
    (tmp_path / "record.csv").write_text(f"{header}\n" + rows("%Y;%m;%d;{c}"), encoding=page)
    assert read_record(tmp_path / "record.csv").to_dict("list") == {header.split(";")[3]: FLOWS}


def test_stations_that_follow_each_other_are_not_one_series(read):
    text = "station,date,flow\n" + rows("A,%F,{p}", DAYS[:6]) + rows("B,%F,{p}", DAYS[6:])
    assert read(text).count().to_dict() == {"A": 6, "B": 6}


def test_a_station_over_its_quantities(read):
    text = ",Upper,,Lower,\ndate,flow,level,flow,level\n" + rows("%F,{p},1.5,{p},2.5")
    assert list(read(text)) == ["Upper flow", "Upper level", "Lower flow", "Lower level"]


@pytest.mark.parametrize(
    ("above", "marker", "options"),
    [
        *(("", marker, {}) for marker in ("-99", "-99.9", "-999.99", "-99999", "9999", "Ice", "?")),
        ("Fehlwert: -1\n", "-1", {}),
        ("# -5.5 = valeur manquante\n", "-5.50", {}),
        ("", "0", {"missing": 0}),
        ("", "-1", {"missing": "-1"}),
        ("", "frozen", {"missing": ["FROZEN", -3]}),
    ],
)
def test_markers_are_gaps_and_are_named(read, above, marker, options):
    text = above + "date,flow\n" + rows("%F,{p}", values=[*FLOWS[:3], *[marker] * 4, *FLOWS[7:]])
    with pytest.warns(UserWarning, match=f"4 in longer gaps.*marks gaps with {re.escape(marker)}"):
        record = read(text, **options)
    assert record["flow"].dropna().tolist() == FLOWS[:3] + FLOWS[7:]
    assert record.attrs["missing"] == {marker: 4}


@pytest.mark.parametrize(
    ("name", "values", "options"),
    [
        ("price", [-99.9, -1, -1, *FLOWS[3:]], {}),
        ("price", [999, 300, 400, *FLOWS[3:]], {}),
        ("inflow", [-1, -1, -2.5, *FLOWS[3:]], {}),
        ("inflow", [-1, -1, *FLOWS[2:]], {"missing": []}),
        ("flow", [999, 850, 1100, *FLOWS[3:]], {}),
    ],
)
def test_real_values_are_not_markers(read, name, values, options):
    text = f"Missing days: 0\ndate,{name}\n" + rows("%F,{p}", values=values)
    assert read(text, **options)[name].tolist() == values


HOURS = pd.date_range("2023-10-22", periods=6, freq="h")[[0, 1, 2, 2, 3, 4, 5]]
TWICE = pd.to_datetime(["2023-10-29 01:00", *["2023-10-29 02:00"] * 2, "2023-10-29 03:00"])
MONTHS = "Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep"
REFUSED = {
    "missing=-1": "date,q\n" + rows("%F,{p}", values=[-1, -1, *FLOWS[2:]]),
    "'frozen'.*missing=": "date,q\n" + rows("%F,{p}", values=["frozen"] * 8 + FLOWS),
    "'12.5E'": "date,a,b\n" + rows("%F,{p},{p}E"),
    "line 5.*no repeat of line 4": "time,p,status\n" + rows("%F %R,{p},{k}", HOURS),
    "line 4.*no repeat of line 3": "time,p\n" + rows("%FT%RZ,{p}", TWICE),
    "line 5.*no repeat of line 3": "time,p\n" + rows("%F %R,{p}", TWICE.insert(1, TWICE[1])),
    "at most 24": "date,hour,p\n" + "".join(f"2023-06-14,{n},3.5\n" for n in range(1, 26)),
    "up to 24, 48": "date,period,p\n" + rows("2023-06-14,{n},{p}"),
    "over the new year": f"Year,{MONTHS}\n2011" + ",1.5" * 12,
    "Water years": "Water year,month,q\n2021,10,1.5\n2021,11,2.5\n",
    "line 3.*no repeat of line 2": "date,Klst,p\n" + rows("2023-06-14,{n},{p}"),
    "the calendar has": "year,week,q\n2021,52,1.5\n2021,53,2.5\n",
    "side by side": "date,a,date,b\n" + rows("%F,{p},2020-%m-%d,{p}"),
    "two tables.*columns=": "date,a\n" + rows("%F,{p}") + "\ndate,b\n" + rows("%F,{p}"),
    "write NA": "date        a     b\n2019-05-08  1.5   2.5\n2019-05-09        3.5\n",
    "line 3, column 4": "date,q,flag\n2019-05-08,1.5,A\n2019-05-09,2,5,A\n2019-05-10,3.5,A\n",
    "quote open": "date,q,note\n" + rows("%F,{p},").replace(",\n", ',"ice\n', 2),
    "line 4, column date": "date,q\n2019-05-08,1\n2019-05-09,2\n,3\n2019-05-11,4\n",
    "'yesterday'": "date,q\n2019-05-08,1\nyesterday,2\n2019-05-10,4\n",
    "day first and month first": rows("01.%m.2011;{c}", pd.date_range("2011", "2012", freq="MS")),
    "such as 2013-05-13": "date,q\n" + rows("%d.%m.%y,20{n:02}"),
    "same unit": "date,q,unit\n" + rows("%F,{p},m3/s").replace("m3/s", "l/s", 3),
    "read_quotes": "date,contract,price\n" + rows("%F,Q1-25,{p}") + rows("%F,Q2-25,{p}"),
}  # fmt: skip


@pytest.mark.parametrize("message", REFUSED)
def test_what_could_be_misread_is_refused(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_a_stated_format_settles_the_order_of_day_and_month(read):
    text = "Date,q\n{},m3/s\n01/02/2021,1.5\n02/04/2021,2.5\n"
    assert read(text.format("dd/mm/yyyy")).index[0] == pd.Timestamp("2021-02-01")
    assert read(text.format("MM/DD/YYYY")).index[0] == pd.Timestamp("2021-01-02")


def test_sheets_are_joined_where_they_continue_and_else_chosen(tmp_path):
    flows, path = pd.DataFrame({"Flow": FLOWS}, DAYS), tmp_path / "book.xlsx"

    def write(**sheets):
        with pd.ExcelWriter(path) as book:
            for name, table in sheets.items():
                table.to_excel(book, sheet_name=name, startcol=len(name) % 2)

    about = pd.DataFrame({"About": ["m3/s", "-1"]}, ["Unit", "Missing"])
    write(About=about, Late=flows[6:], Early=flows[:6])
    assert read_record(path)["Flow"].tolist() == FLOWS
    assert read_record(path).attrs["units"] == {"Flow": "m3/s"}
    assert read_record(path, sheet="late")["Flow"].tolist() == FLOWS[6:]
    write(Upper=flows, Lower=2 * flows)
    with pytest.warns(UserWarning, match=r"not that from sheet 'Lower'.*sheet="):
        assert read_record(path)["Flow"].tolist() == FLOWS
    write(About=about, Upper=flows, Lower=2 * flows)
    with pytest.raises(InputError, match=r"two tables.*sheet="):
        read_record(path)
    assert read_record(path, sheet=2)["Flow"].iloc[0] == 25
    with pytest.raises(InputError, match=r"no sheet 'Lowr'.*Did you mean 'Lower'"):
        read_record(path, sheet="Lowr")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    starts, _, prices = local_hours("2023-10-29")
    frame = pd.DataFrame({"price": prices / 500, "quality": 1}, starts.rename("time"))
    for table in (frame, frame.reset_index()):
        table.to_parquet(tmp_path / "prices.parquet")
        record = read_record(tmp_path / "prices.parquet")
        assert record.to_dict() == {"price": on_the_wall_clock(starts, prices / 500).to_dict()}


def test_parquet_without_pyarrow_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="Install pyarrow"):
        read("PAR1....PAR1")


def test_the_command_shows_what_was_understood(tmp_path, capsys):
    def run(text, *options):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        with pytest.raises(SystemExit) as stop:
            main(["read", str(tmp_path / "file.csv"), *options])
        return stop.value.code, " ".join("".join(capsys.readouterr()).split())

    text = "date,flow [m3/s],status\n" + rows("%F,{p},{k}", values=[1.5, -1, -1, *FLOWS[3:]])
    code, said = run(text)
    assert code == 2 and "pass --missing -1; if it is real, --missing none" in said
    code, said = run(text, "--missing", "-1")
    assert code == 0 and "12 rows, 2019-05-08 to 2019-05-19, daily" in said
    assert "flow [m3/s] m3/s 2019-05-08 2019-05-19 10 1 2 2" in said
    assert "Left out (codes): status Taken as missing: -1 (2 in all)" in said
    assert "2019-05-19 12 0 0 0 -1" in run(text, "--missing", "none")[1]
    assert "2025-01-01 2025-03-31 30.5" in run("date,contract,price\n2024-10-14,Q1-25,30.5")[1]
