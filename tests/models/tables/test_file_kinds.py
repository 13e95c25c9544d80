"""Synthetic records in old code pages, workbooks and Parquet files."""

import sys

import pandas as pd
import pytest

from lattice import InputError
from models import read_record
from tests.models.tables.records import DAYS, FLOWS, local_hours, on_the_wall_clock, rows

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("page", "header"), [("cp1250", "Rok;Měsíc;Den;Průtok"), ("cp1252", "År;Måned;Dag;Vannføring")]
)
def test_the_header_settles_the_code_page(tmp_path, page, header):
    (tmp_path / "record.csv").write_text(f"{header}\n" + rows("%Y;%m;%d;{c}"), encoding=page)
    assert read_record(tmp_path / "record.csv").to_dict("list") == {header.split(";")[3]: FLOWS}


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
