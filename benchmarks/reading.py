"""Time `read_record` on a million synthetic hourly rows, in several layouts.

python benchmarks/reading.py [rows]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from models import read_record


def layouts(rows: int) -> tuple[np.ndarray, dict[str, list[str]]]:
    """The prices, and each layout's lines."""
    prices = np.random.default_rng(0).uniform(5, 120, rows).round(2)
    times = pd.date_range("1900-01-01", periods=rows + 1, freq="h").to_numpy("M8[s]").astype(str)
    iso = [text.replace("T", " ") for text in times.tolist()]
    dotted = [f"{text[8:10]}.{text[5:7]}.{text[:4]} {text[11:16]}" for text in iso]
    plain = [f"{price:.2f}" for price in prices]
    comma = [text.replace(".", ",") for text in plain]
    each, quarter = range(rows), rows // 4
    return prices, {
        "plain": ["time,price", *(f"{iso[i]},{plain[i]}" for i in each)],
        "from and to, decimal commas": [
            "Datum von;Datum bis;Preis [€/MWh]",
            *(f"{dotted[i]};{dotted[i + 1]};{comma[i]}" for i in each),
        ],
        "quoted intervals": [
            '"MTU","Price","Currency"',
            *(f'"{dotted[i]} - {dotted[i + 1]}","{plain[i]}","EUR"' for i in each),
        ],
        "numbered hours, a flag": [
            "Date,Hour,Price,Quality",
            *(f"{iso[i][:10]},{i % 24 + 1},{plain[i]},{i % 3}" for i in each),
        ],
        "four nodes in long form": [
            "node,time,price",
            *(f"N{i // quarter},{iso[i % quarter]},{plain[i]}" for i in each),
        ],
    }


def main(rows: int) -> None:
    prices, files = layouts(rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for name in list(files):
            path.write_text("\n".join(files.pop(name)), encoding="utf-8")
            wall, cpu = time.perf_counter(), time.process_time()
            record = read_record(path)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            assert np.array_equal(record.to_numpy().ravel("F"), prices)
            print(f"{name:30} {wall:5.2f} s, {cpu:5.2f} s of CPU")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
