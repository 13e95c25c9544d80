"""Print the seasonal parameters of the built-in cases, fitted to the public data.

Usage: python benchmarks/fit_builtin.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from cases.sjoa.builtin import covariance
from cases.sjoa.plant import MEAN_INFLOW
from lattice import InflowModel, Volatility
from lattice.processes.inflow import fourier_basis
from models import Block, Demand, read_record
from models.jade.folder import Folder, weeks_from
from models.jade.run import read_system


def harmonics(values: np.ndarray, count: int, digits: int = 2) -> list[float]:
    fit = np.linalg.lstsq(fourier_basis(len(values), count), values, rcond=None)[0]
    return fit.round(digits).tolist()


def new_zealand(data: Path) -> None:
    weeks = weeks_from(2008, 1, 52)
    run = read_system(Folder(data / "new-zealand" / "2008"), weeks, range(0), 0, 0, "none", False)
    for part in run.system.components:
        if isinstance(part, Demand):
            print(part.bus, {block: harmonics(v, 1, 0) for block, v in part.power.items()})
        if isinstance(part, Block):
            print(part.name, "hours", round(np.median(part.hours)))
    for name, flows in zip(run.inflows.catchments, run.inflows.flows.T, strict=True):
        mean, spread = (
            flows.mean(axis=1),
            np.sqrt(np.log1p(flows.var(axis=1) / flows.mean(axis=1) ** 2)),
        )
        print(f'"{name}": {(*harmonics(mean, 1, 1), round(float(np.median(spread)), 2))},')


def sjoa(data: Path) -> None:
    record = pd.concat([read_record(file) for file in sorted(data.glob("norway/amot-*.txt"))])
    model = InflowModel.fit(record * MEAN_INFLOW / record.mean())
    for name, count in (("log_mean", 4), ("coefficient", 1), ("spread", 1)):
        print(name, harmonics(getattr(model, name)[:, 0], count))

    def misfit(parameters: np.ndarray) -> np.ndarray:
        found = Volatility.from_covariance(covariance(*parameters))
        levels = found.overall[[0, 51, 103]] * np.sqrt([1, 52, 52])
        shares = found.explained[:6] - [0.73, 0.88, 0.92, 0.93, 0.95, 0.96]
        return np.append(10 * shares, 5 * (levels - [0.11, 0.165, 0.12]))

    start = [0.015, 0.09, 0.6, 0.3, 1.2]
    print(
        "volatility", optimize.least_squares(misfit, start, bounds=(0, [1, 1, 2, 5, 2])).x.round(4)
    )


if __name__ == "__main__":
    new_zealand(Path(sys.argv[1]))
    sjoa(Path(sys.argv[1]))
