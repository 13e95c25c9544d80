import pandas as pd
import pytest

from lattice import InputError
from models import read_quotes
from models.tables.contracts import delivery

pytestmark = pytest.mark.filterwarnings("error")

CODES = {
    ("2025-05-01", "2025-05-31"): (
        "May-25", "ENOMMAY-25", "ENOFUTBLMMAY-25", "Mai 2025", "M05-25", "2025-05", "05/2025",
        "FXBM May25", "mayo-25", "DE Base May 25",
    ),
    ("2025-03-01", "2025-03-31"): ("ENOMMAR-25", "Mär 25", "Mrz/25"),
    ("2025-07-01", "2025-09-30"): (
        "Q3-25", "Q3 2025", "ENOQ3-25", "F PXE CZ BL Q03-25", "FXBQ Q325", "3Q25", "2025-Q3",
        "T3-25", "3. Quartal 2025", "Jul-Sep 25", "Q3-25 Base", "NO2 Q3-25",
    ),
    ("2026-01-01", "2026-12-31"): ("Cal-26", "CAL26", "ENOYR-26", "Y-26", "2026", "Jahr 2026"),
    ("2024-12-30", "2025-01-05"): ("W01-25", "ENOW01-25", "KW 1/2025", "2025-W01", "Wk1-25"),
    ("2025-04-01", "2025-09-30"): ("Sum-25", "Summer 2025"),
    ("2025-10-01", "2026-03-31"): ("Win-25", "Oct25-Mar26"),
    ("2024-10-15", "2024-10-15"): ("ENOD1510-24",),
}  # fmt: skip


@pytest.mark.parametrize("days", CODES)
def test_codes_give_their_days_of_delivery(days):
    for code in CODES[days]:
        assert tuple(map(str, delivery(code, 2024)[:2])) == days, code


@pytest.mark.parametrize(
    "code",
    ["M+1", "Q5-25", "WE42-24", "Q1-25/Q2-25", "13 May 25", "Gas Year 25", "W53-25", "Spot", "NO2"],
)
def test_other_codes_are_not_guessed(code):
    assert delivery(code, 2024) is None


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "quotes.csv").write_text(text, encoding="utf-8")
        return read_quotes(tmp_path / "quotes.csv", **options)

    return written


EXPECTED = [
    [*pd.to_datetime(["2024-10-14", "2024-11-01", "2024-11-30"]), 40.5],
    [*pd.to_datetime(["2024-10-14", "2025-01-01", "2025-03-31"]), 52.25],
]
SAME = [
    "Handelstag;Lieferbeginn;Lieferende;Eröffnungspreis;Abrechnungspreis\n"
    "14.10.2024;01.11.2024;30.11.2024;1,5;40,5\n14.10.2024;01.01.2025;31.03.2025;;52,25",
    "Début de livraison;Fin de livraison;Date de cotation;Cours de compensation\n"
    "nov. 2024;nov. 2024;14/10/2024;40,5\njanv. 2025;mars 2025;14/10/2024;52,25",
    "date,start,end,price\n2024-10-14,Nov-24,Nov-24,40.5\n2024-10-14,Jan-25,Mar-25,52.25",
    "date,start,end,price\n2024-10-14,2024-11,2024-11,40.5\n2024-10-14,2025-01,2025-03,52.25",
    "Contrato;Precio;Fecha\nnov-24;40,5;14/10/2024\nT1-25;52,25;14/10/2024\nAño 26;-;14/10/2024",
    "Produkt;Dato;Kjøp;Selg;Sluttkurs\nNov 2024;14.10.2024;1;2;40,5\nQ1 2025;14.10.2024;1;2;52,25",
    "Trade date,Code,Last trading day,Bid,Ask,Close\n"
    "2024-10-14,Nov-24,2024-10-31,1,2,40.5\n2024-10-14,Q1-25,2024-12-30,1,2,52.25\nSource: made up",
    "date,Nov-24,Q1-25,Cal-26\n2024-10-14,40.5,52.25,",
    "date,contract,load,price\n2024-10-14,Nov-24,Base,40.5\n2024-10-14,Nov-24,Peak,60\n"
    "2024-10-14,Q1-25,Base,52.25\n2024-10-14,Q2-25,Peak,70",
    "2024-10-14,2024-11-01,2024-11-30,40.5\n2024-10-14,2025-01-01,2025-03-31,52.25",
]


@pytest.mark.parametrize("text", SAME)
def test_exchanges_layouts_give_the_same_quotes(read, text):
    assert read(text).to_numpy().tolist() == EXPECTED


def test_an_end_on_the_day_after_delivery_is_moved(read):
    text = "date,start,end,price\n"
    text += "2024-10-14,2024-11-01,2024-12-01,40.5\n2024-10-14,2025-01-01,2025-04-01,52.25"
    with pytest.warns(UserWarning, match="the day after delivery"):
        assert read(text).to_numpy().tolist() == EXPECTED


def test_the_price_can_be_named(read):
    text = "date,contract,Bid [EUR/MWh],Ask\n2024-10-14,Nov-24,40.5,41\n2024-10-14,Q1-25,52.25,53"
    with pytest.raises(InputError, match="columns="):
        read(text)
    quotes = read(text, columns="bid [eur/mwh]")
    assert (quotes.to_numpy().tolist(), quotes.attrs["units"]) == (EXPECTED, {"price": "EUR/MWh"})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Q1-25,1\n2024-10-14,M+1,2", "line 3, column contract: found 'M\\+1'"),
        ("DE Q1-25,1\n2024-10-14,FR Q1-25,2", "line 3.*no repeat of line 2"),
        ("Q1-23,1", "not yet delivered"),
        ("Q1-25,", "no quotes"),
    ],
)
def test_doubtful_quotes_are_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(f"date,contract,price\n2024-10-14,{rows}")
