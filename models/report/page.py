"""One HTML file of text, tables and figures, with every name escaped."""

import base64
import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from sddp.files import replacing


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)


def write_page(
    path: str | os.PathLike[str],
    title: str,
    sections: Sequence[Section],
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> None:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(
        title=title,
        sections=sections,
        notes=notes,
        warnings=warnings,
        formatted=formatted,
        png=_png,
    )
    with replacing(path) as file:
        file.write(page.encode())


def formatted(table: pd.DataFrame) -> tuple[pd.DataFrame, list[bool]]:
    """The table as text, and which of its columns are numbers."""
    text = {str(name): _column_text(column) for name, column in table.items()}
    return pd.DataFrame(text), [column.dtype.kind in "fiu" for _, column in table.items()]


def amount(value: float) -> str:
    """Whole units for large sums, and five digits for small ones."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def _column_text(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return [f"{date:%Y-%m-%d}" for date in column]
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column]
    sizes = column.abs()[column.abs().between(1e-9, 1e300)]
    whole = (sizes % 1 == 0).all()
    digits = 0 if whole else min(8, max(0, 3 - math.floor(math.log10(sizes.median()))))
    return [
        "" if pd.isna(value) else f"{round(value, digits) + 0.0:,.{digits}f}" for value in column
    ]


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return base64.b64encode(image.getvalue()).decode()
