"""The policy on realised prices and inflows, beside perfect foresight and planning on the mean."""

from typing import Any

import numpy as np
import pandas as pd

from cases.cli.job import Job
from cases.sjoa.plant import INTEREST, PENALTY, PLANT
from lattice import Calendar, Lattice
from lattice.calendar import daily
from lattice.errors import InputError
from models import Study
from models.report import charts
from models.report.page import Section

MEAN_PLAN_ITERATIONS = 600


def realised_weeks(calendar: Calendar, prices: pd.DataFrame, inflows: pd.DataFrame) -> pd.DataFrame:
    """From the start, for as long as both records last."""
    weeks = calendar.means(daily(prices).join(inflows, how="outer"))
    weeks = weeks[weeks.notna().all(axis=1).cummin()]
    if len(weeks) < 2:
        raise InputError(
            f"A backtest needs spot prices and inflows for at least two weeks from "
            f"{calendar.edges[0]:%Y-%m-%d}; the files have {len(weeks)}."
        )
    return weeks


def backtest(job: Job, study: Study, weeks: pd.DataFrame) -> Section:
    start, count = study.plan.calendar.edges[0], len(weeks)
    settings: dict[str, Any] = {"solver": job.options.solver.value, "workers": 1}
    hindsight = PLANT.solve(
        _certain(weeks), start, interest=INTEREST, end=study, explore=0.0, **settings
    )
    # Cuts that are exact at every level are the same as solving the rest again each week.
    means = _certain(study.plan.lattice.mean())
    on_mean = PLANT.solve(
        means, start, interest=INTEREST, iterations=MEAN_PLAN_ITERATIONS, explore=0.9, **settings
    )

    path = {name: column.to_numpy() for name, column in weeks.items()}
    node = int(study.plan.lattice.nearest(count - 1, weeks.iloc[-1].to_dict())[0])
    discount = np.exp(-INTEREST * 7 / 365.25 * np.arange(count))
    rows, levels = [], {}
    for name, planner in (
        ("policy", study),
        ("planning on the mean", on_mean),
        ("perfect foresight", hindsight),
    ):
        results = planner.simulate(path, workers=1)
        by_week = results.table().pivot(
            index="date", columns=["quantity", "component"], values="value"
        )
        energy = 168 * by_week["generation"].sum(axis=1).to_numpy()
        revenue = discount @ (energy * path["price"])
        penalty = discount @ (
            1e6 * PENALTY * by_week.get("level shortfall", by_week["storage"] * 0).sum(axis=1)
        )
        left = (
            discount[-1]
            * study.policy.future_values(count - 1, by_week["storage"].iloc[-1], node)[0]
        )
        rows.append(
            (name, revenue, revenue / energy.sum(), penalty, left, revenue - penalty + left)
        )
        levels[name] = {lake: results.level_paths(lake)[0] for lake in study.policy.states}
    table = pd.DataFrame(rows, columns=["plan", "revenue", "per MWh", "penalty", "future", "total"])
    table["% of foresight"] = 100 * table["total"] / table["total"].iloc[-1]
    by_lake = {
        lake: {name: level[lake] for name, level in levels.items()} for lake in study.policy.states
    }
    return Section(
        "Backtest",
        f"{count} weeks of realised prices and inflows, in discounted EUR. So that emptying the "
        "lakes is no gain, each plan also gets the policy's value of the weeks that remain.",
        job.table("backtest", f"Backtest over {count} weeks, EUR", table),
        {
            "Storage": charts.lines(by_lake, "", "million m³"),
            "What happened": charts.lines(
                {"price, EUR/MWh": weeks[["price"]], "inflow, m³/s": weeks[["inflow"]]}, "", ""
            ),
        },
    )


def _certain(weeks: pd.DataFrame) -> Lattice:
    """A chain, so that its last node can be matched with the policy's."""
    stages = [weeks.iloc[[week]] for week in range(len(weeks))]
    return Lattice.markov(stages, [[[1.0]]] * (len(weeks) - 1))
