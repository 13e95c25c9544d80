"""The one series that a study wants from a user's file."""

from pathlib import Path

import pandas as pd

from lattice.errors import InputError, suggest
from models import read_record


def one_column(
    path: Path, name: str, column: str | None = None, usual: str | None = None
) -> pd.DataFrame:
    """The `column` asked for, or else the only one, or else the `usual` one; renamed `name`."""
    record = read_record(path)
    spelling = {str(found).casefold(): found for found in record}
    if column is None and len(spelling) == 1:
        return record.set_axis([name], axis=1)
    wanted = column or usual or name
    if wanted.casefold() not in spelling:
        raise InputError(
            f"{path} must have one column of values, or one named {wanted!r}. "
            f"{suggest(wanted, record)}"
        )
    return record[[spelling[wanted.casefold()]]].set_axis([name], axis=1)
