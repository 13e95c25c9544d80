"""The sections that set a run beside another: the previous one, or foresight in a backtest."""

from typing import Any

import pandas as pd

from models.report import charts
from models.report.interactive import Chart, Plot, line
from models.report.page import Section
from models.results.changes import Earlier
from models.results.solution import Solution


def changes_section(study: Solution, earlier: Earlier, table: pd.DataFrame) -> Section:
    day, titles = earlier.edges[0], {}
    text = f"Against the run from {day.day} {day:%B %Y}. "
    if earlier.expected.empty:
        text += "Only its policy was read, so its planned levels are not known. "
    text += "At the same date and levels, water values differ by the outlook alone. "
    text += "A difference that is within its error counts as no change."
    for (quantity, basis, unit), rows in table.groupby(["quantity", "basis", "unit"], sort=False):
        title = f"{quantity.capitalize()} {basis}{f', {unit}' * bool(unit)}"
        titles[title] = rows[["name", "previous", "now", "change", "error"]]
    return Section("What changed", text, titles)


def backtest_section(backtest: Any, currency: str, table: pd.DataFrame | None = None) -> Section:
    """`table` is shown in place of the backtest's own."""
    plans, stages = len(backtest.replanned), backtest.stages
    text = f"{len(backtest.realised)} stages of a history, in discounted {currency}. "
    if plans > 1:
        text += f"The policy and the plan on means were each made {plans} times, "
        text += "from what was known then. "
    text += "So that emptying the lakes is no gain, the water left is worth the same to each plan."
    levels = {}
    for lake, rows in stages[stages["quantity"] == "storage"].groupby("component", sort=False):
        by_plan = rows.groupby("plan", sort=False)
        traces = [
            line(plan, path["date"], path["value"], colour)
            for (plan, path), colour in zip(
                by_plan, (charts.BLUE, charts.ORANGE, charts.GREY), strict=True
            )
        ]
        levels[(lake,)] = Plot(traces, "", "million m³ at the stage's end")
    happened = {
        (name,): Plot([line(name, values.index, values)], "", name)
        for name, values in backtest.realised.items()
    }
    return Section(
        "Backtest",
        text,
        {"What each plan earned": backtest.table if table is None else table},
        charts={
            "Storage": Chart(("Reservoir",), levels),
            "What happened": Chart(("Value",), happened),
        },
    )
