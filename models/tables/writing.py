"""Write CSV files in which users' text stays text."""

import os

import pandas as pd

from sddp.files import replacing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame, digits: int = 10) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    safe = table.rename(columns=_defused)
    for name, column in safe.items():
        if column.dtype.kind in "OUT":
            safe[name] = column.astype("category").map(_defused, na_action="ignore")
    return str(safe.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n"))


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], digits: int = 10) -> None:
    with replacing(path) as file:
        file.write(to_csv(table, digits).encode())


def _defused(value: object) -> object:
    risky = isinstance(value, str) and (
        value[:1] in FORMULA_STARTS or value.lstrip()[:1] in FORMULA_STARTS
    )
    return f"'{value}" if risky else value
