"""Values that mark a gap in a synthetic file, and real values that look like them."""

import re

import pytest

from tests.models.tables.records import FLOWS, rows

pytestmark = pytest.mark.filterwarnings("error")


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
