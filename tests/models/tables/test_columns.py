"""Which columns of a synthetic file are series, and which are stations, codes or times."""

import numpy as np
import pandas as pd
import pytest

from lattice import InputError
from tests.models.tables.records import DAYS, FLOWS, rows

pytestmark = pytest.mark.filterwarnings("error")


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


def test_stations_that_follow_each_other_are_not_one_series(read):
    text = "station,date,flow\n" + rows("A,%F,{p}", DAYS[:6]) + rows("B,%F,{p}", DAYS[6:])
    assert read(text).count().to_dict() == {"A": 6, "B": 6}


def test_a_station_over_its_quantities(read):
    text = ",Upper,,Lower,\ndate,flow,level,flow,level\n" + rows("%F,{p},1.5,{p},2.5")
    assert list(read(text)) == ["Upper flow", "Upper level", "Lower flow", "Lower level"]
