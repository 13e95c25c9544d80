"""A synthetic series, written in a random layout, is read back or refused, and never misread."""

import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from lattice import InputError
from models import read_record

# Date, year, month, week, day, hour, station, flow, flag, mean, no value; then the months.
LANGUAGES = [
    ("Date Year Month Week Day Hour Station Flow Quality Mean NA",
     "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"),
    ("Datum Jahr Monat KW Tag Stunde Pegel Abfluss Qualität Mittelwert Lücke",
     "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"),
    ("Date Année Mois Semaine Jour Heure Station Débit Qualification Moyenne lacune",
     "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."),
    ("Fecha Año Mes Semana Día Hora Estación Caudal Calidad Promedio s/d",
     "Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic"),
    ("Data Ano Mês Semana Dia Hora Posto Vazão Consistência Média ---",
     "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ"),
    ("Dato År Måned Uke Dag Time Stasjon Tilsig Kontrollert Sum mangler",
     "januar februar mars april mai juni juli august september oktober november desember"),
    ("Datum År Månad Vecka Dag Timme Mätplats Tillrinning Kvalitet Medel saknas",
     "jan feb mar apr maj jun jul aug sep okt nov dec"),
    ("Datum Rok Měsíc Týden Den Hodina Stanice Průtok Příznak Průměr chybí",
     "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec"),
    ("Data Anno Mese Settimana Giorno Ora Stazione Portata Stato Totale n.d.",
     "gen feb mar apr mag giu lug ago set ott nov dic"),
]  # fmt: skip
ROLES = "date year month week day hour station flow flag mean none"
FORMS = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d-%m-%Y", "%Y/%m/%d"]
STEPS = {"hour": "h", "day": "D", "week": "W-MON", "month": "MS"}
LAYOUTS = int(os.environ.get("HYDRO_SDDP_LAYOUTS", 150))


def time_columns(pick, index, step, word, months):
    """Each column's name and cells."""
    form = pick(FORMS)
    month = pick([index.month, index.strftime("%m"), [months[n - 1] for n in index.month]])
    parts = {word["year"]: index.year, word["month"]: month, word["day"]: index.day}
    dated = {word["date"]: index.strftime(form)}
    if step == "hour":
        ends, full = index + pd.Timedelta(hours=1), f"{form} %H:%M"
        hours = [
            index.hour,
            index.hour + 1,
            index.strftime("%H:%M"),
            [f"{hour + 1:02}:00" for hour in index.hour],
            index.strftime("%H - ") + ends.strftime("%H"),
        ]
        return pick(
            [
                {word["date"]: index.strftime(full)},
                {"from": index.strftime(full), "to": ends.strftime(full)},
                dated | {word["hour"]: pick(hours)},
                parts | {word["hour"]: pick(hours)},
            ]
        )
    if step == "week":
        iso = index.isocalendar()
        return pick([dated, {word["year"]: iso["year"], word["week"]: iso["week"]}])
    if step == "month":
        named = [f"{months[day.month - 1]} {day.year}" for day in index]
        return pick([dated, {word["date"]: named}, dict(list(parts.items())[:2])])
    return pick([dated, dated, parts, dated | {word["year"]: index.year}])


def random_file(seed):
    """The text, and the record that it holds."""
    chance, generator = random.Random(seed), np.random.default_rng(seed)
    pick, maybe = chance.choice, lambda share=0.3: chance.random() < share
    names, months = (text.split() for text in pick(LANGUAGES))
    word = dict(zip(ROLES.split(), names, strict=True))
    step, shape = pick(list(STEPS)), pick(["wide", "wide", "long", "across"])
    start = pd.Timestamp(chance.randrange(1950, 2024), chance.randrange(1, 13), pick([1, 9, 25]))
    count = 24 * chance.randrange(2, 6) if step == "hour" else chance.randrange(20, 100)
    index = pd.date_range(start, periods=count, freq=STEPS[step])
    shape = "wide" if shape == "across" and step == "week" else shape
    stations = ["Aldervatn", "Brennfoss", "Kvitlia"][: chance.randrange(1 + (shape == "long"), 4)]
    stations = [word["flow"]] if shape == "across" or len(stations) == 1 else stations
    digits, size = pick([0, 1, 2, 4]), pick([30, 300, 2000])
    truth = pd.DataFrame(
        generator.uniform(0.6, 1.4, (count, len(stations))) * size, index, stations
    )
    truth = truth.round(digits)
    truth.iloc[generator.integers(1, count - 1, pick([0, 1, 6])), 0] = np.nan
    separator = pick([",", ";", "\t", "|", " "])
    marker = pick(["", word["none"], "-999", "-9999.0", "-99.9", "-1", "NaN"])
    marker = "NA" if separator == " " and not marker else marker
    point = "." if separator == "," else pick(".,")
    cells = truth.map(lambda x: marker if np.isnan(x) else f"{x:.{digits}f}")
    cells = cells.map(lambda cell: cell.replace(".", point) if cell[-1:].isdigit() else cell)
    if shape == "across":
        rows, heads = {
            "month": (index.year, lambda n: months[n - 1]),
            "day": (
                index.to_period("M").to_timestamp(),
                pick([str, f"{word['flow']}{{:02}}".format]),
            ),
            "hour": (index.strftime("%Y-%m-%d"), pick([lambda n: f"H{n + 1}", "{:02}:00".format])),
        }[step]
        every = {"month": range(1, 13), "day": range(1, 32), "hour": range(24)}[step]
        wide = cells.iloc[:, 0].set_axis([rows, getattr(index, step)]).unstack()
        wide = wide.reindex(columns=every).astype(object).fillna(marker).rename(columns=heads)
        front = {word["year" if step == "month" else "date"]: wide.index}
        if step == "day":
            parts = {word["year"]: wide.index.year, word["month"]: wide.index.month}
            front = pick([parts, {word["date"]: wide.index.strftime(pick(FORMS))}])
        table = pd.concat([pd.DataFrame(front), wide.reset_index(drop=True)], axis=1)
        if maybe():
            table[word["mean"]] = f"{size:.2f}".replace(".", point)
    else:
        times = time_columns(pick, index, step, word, months)
        table = pd.DataFrame({name: list(column) for name, column in times.items()}, index)
        if shape == "long":
            parts = [table.assign(**{word["station"]: s, word["flow"]: cells[s]}) for s in stations]
            table = pd.concat(parts).sort_index(kind="stable") if maybe() else pd.concat(parts)
        else:
            table = table.join(cells)
            if maybe():
                table[f"{word['station']}_id"] = pick(["904417", "09999120", "99ZX004"])
        if maybe(0.5):
            table[word["flag"]] = generator.choice(pick([list("013"), list("AEP")]), len(table))
        if maybe():
            table = table[chance.sample(list(table), table.shape[1])]
    if maybe(0.2):
        table = table[::-1]
    rows = [list(table), *table.astype(str).to_numpy().tolist()]
    if shape == "wide" and maybe():
        rows.insert(1, ["m3/s" if name in stations else "-" for name in table])
    if shape == "wide" and maybe():
        rows.append([word["mean"], *[str(size)] * (table.shape[1] - 1)])
    quoted = maybe(0.2)
    lines = [
        separator.join(f'"{c}"' if quoted or (separator == " " and " " in c) else c for c in row)
        for row in rows
    ]
    above = [
        "Synthetic record, for tests only",
        f"Exported{separator}2024-01-17 09:30",
        f"Area{separator}123{point}4",
        f"{word['station']}:{separator}Kestwick Bridge",
        "# a comment; with 1, 2 and 3",
        "",
    ]
    above = chance.sample(above, chance.randrange(5))
    if marker == "-1" and maybe(0.9):
        above.insert(0, "# missing values: -1")
    below = ["", "These figures are provisional."] * maybe()
    return "\n".join([*above, *lines, *below]), truth


def test_a_record_in_a_random_layout_is_read_back_or_refused(tmp_path):
    path, refused = tmp_path / "record.txt", []
    for seed in range(LAYOUTS):
        text, truth = random_file(seed)
        if (truth.isna().sum() == 1).any() and "-1" in text and "values: -1" not in text:
            continue  # a lone -1 may be a measurement
        path.write_text(text, encoding="utf-8")
        try:
            with warnings.catch_warnings(action="ignore"):
                record = read_record(path, longest_gap=0)
        except InputError as error:
            refused.append(str(error))
            continue
        if truth.shape[1] == record.shape[1] == 1:
            record.columns = truth.columns
        assert sorted(record) == sorted(truth), seed
        assert record.index.equals(truth.index), seed
        assert record[list(truth)].to_numpy() == pytest.approx(truth.to_numpy(), nan_ok=True), seed
    assert len(refused) < LAYOUTS / 10, refused
