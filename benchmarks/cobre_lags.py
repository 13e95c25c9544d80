"""Run Cobre on a case of Brazil's plants with our PAR(p) model. `lags.py` calls it.

It runs in Cobre's own Python. Cobre takes standardised slopes and derives the errors' spread from
them, so each season's spread is given as the one that the model itself settles at.
"""

import argparse
import importlib
import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import cobre
import numpy as np
import pandas as pd

LEAST_SPREAD = 0.01  # m³/s: Cobre divides by it, and some plants have no local inflow


def settled_spreads(slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """(12, sites), from (12, sites, order) slopes and (12, sites) spreads of the errors."""
    _, sites, order = slopes.shape
    covariance, spreads = np.zeros((sites, order, order)), np.empty(errors.shape)
    for month in list(range(12)) * 200:
        step = np.tile(np.eye(order, k=-1), (sites, 1, 1))
        step[:, 0] = slopes[month]
        covariance = step @ covariance @ step.swapaxes(1, 2)
        covariance[:, 0, 0] += errors[month] ** 2
        spreads[month] = np.sqrt(covariance[:, 0, 0])
    return spreads


def add_lags(folder: Path, ids: list[int], months: int, model: dict[str, np.ndarray]) -> None:
    # Slopes that are only rounding upset Cobre's scaling.
    slopes, means, errors = model["slopes"].round(9), model["means"], model["errors"]
    order, noise = slopes.shape[2], np.maximum(errors.std(axis=1), LEAST_SPREAD)
    # Cobre takes a season that is in no stage to have no lags.
    noise[months:], slopes[months:] = settled_spreads(slopes, noise)[months:], 0.0
    spreads = settled_spreads(slopes, noise)

    def edit(name: str, change) -> None:
        content = json.loads((folder / name).read_text())
        change(content)
        (folder / name).write_text(json.dumps(content, default=float))

    def table(name: str, rows: list[tuple], **columns: str) -> None:
        frame = pd.DataFrame(rows, columns=list(columns)).astype(columns)
        frame.to_parquet(folder / "scenarios" / f"{name}.parquet", compression="zstd")

    def span(stage: int) -> dict[str, str]:
        first = pd.Timestamp("2022-01-01") + pd.DateOffset(months=stage)
        last = first + pd.DateOffset(months=1)
        return {"start_date": f"{first:%Y-%m-%d}", "end_date": f"{last:%Y-%m-%d}"}

    def seasons(content: dict) -> None:
        named = [{"id": m, "label": str(m + 1), "month_start": m + 1} for m in range(12)]
        content["season_definitions"] = {"cycle_type": "monthly", "seasons": named}
        content["pre_study_stages"] = [
            {"id": t, "season_id": t % 12} | span(t) for t in range(-order, 0)
        ]
        for stage in content["stages"]:
            stage |= {"season_id": stage["id"] % 12, "state_variables": {"inflow_lags": True}}

    def prices(content: dict) -> None:
        for hydro, price in zip(content["hydros"], model["prices"], strict=True):
            hydro["penalties"] = {"inflow_nonnegativity_cost": price}

    sites, stages = list(enumerate(ids)), range(months)
    past = [
        {"hydro_id": plant, "value_m3s": means[t % 12, at]} | span(t)
        for at, plant in sites
        for t in range(-order, 0)
    ]
    edit("stages.json", seasons)
    edit("system/hydros.json", prices)
    edit("initial_conditions.json", lambda content: content.update(recent_observations=past))
    edit("config.json", lambda c: c["modeling"].update(inflow_non_negativity={"method": "penalty"}))
    keys = {"hydro_id": "int32", "stage_id": "int32"}
    rows = [
        (plant, t, means[t % 12, at], spreads[t % 12, at])
        for at, plant in sites
        for t in range(-order, months)
    ]
    table("inflow_seasonal_stats", rows, **keys, mean_m3s="float", std_m3s="float")
    rows = [
        (plant, t, lag, slope * spreads[(t - lag) % 12, at] / spreads[t % 12, at])
        for at, plant in sites
        for t in range(-order, months)
        for lag, slope in enumerate(slopes[t % 12, at], start=1)
    ]
    table("inflow_ar_coefficients", rows, **keys, lag="int32", coefficient="float")
    rows = [(0, 0, at, 0.0) for at, _ in sites] + [
        (t, *place, value)
        for t in stages[1:]
        for place, value in np.ndenumerate(errors[t % 12] / noise[t % 12])
    ]
    kinds = {"opening_index": "uint32", "entity_index": "uint32", "value": "float"}
    table("noise_openings", rows, stage_id="int32", **kinds)


def main() -> None:
    sys.path.insert(0, str(Path(sys.argv[1]).parent))
    plain = importlib.import_module(Path(sys.argv[1]).stem)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", help="states the case without lags to Cobre")
    parser.add_argument("model", type=Path)
    plain.add_arguments(parser)
    parser.add_argument("--seconds", type=float, required=True)
    parser.add_argument("--iterations", type=int, default=2000)
    given = parser.parse_args()
    training = {
        "selection": {"method": "sampled", "forward_passes": 1},
        "stopping_rules": [
            {"type": "iteration_limit", "limit": given.iterations},
            {"type": "time_limit", "seconds": given.seconds},
        ],
        "scenario_source": {"seed": 42, "openings": {"source": "file"}},
        "tree_seed": 42,
        "cut_selection": {"selection": {"method": "dynamic"}},
    }
    case = plain.read_case(given)
    with tempfile.TemporaryDirectory() as folder:
        plain.write_case(case, Path(folder), training)
        add_lags(Path(folder), case.plants.index.tolist(), given.months, dict(np.load(given.model)))
        start = time.process_time()
        result = cobre.run.run(folder, None, threads=1)
    found = {
        "bound": result["lower_bound"],
        "iterations": result["iterations"],
        "training_seconds": result["total_time_ms"] / 1000,
        "cpu_seconds": time.process_time() - start,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main()
