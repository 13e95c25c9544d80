"""One HTML file of text, tables, figures and charts, with every name escaped."""

import base64
import html
import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from models.report.interactive import Chart, packed_charts, packed_library
from sddp.files import replacing

LONG = 12  # rows; a longer table is folded away
GAUGE = "fill, %"  # a column of this name is drawn as bars


class Fact(NamedTuple):
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Section:
    """A chart takes the place of the figure with its title. `details` are always folded away."""

    title: str
    text: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    charts: dict[str, Chart] = field(default_factory=dict)
    facts: Sequence[Fact] = ()
    details: dict[str, pd.DataFrame] = field(default_factory=dict)


def write_page(
    path: str | os.PathLike[str],
    title: str,
    sections: Sequence[Section],
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> None:
    source, script = (
        resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html", "page.js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.globals |= {"formatted": formatted, "png": _png, "long": LONG, "gauge": GAUGE}
    environment.globals |= {"packed_charts": packed_charts, "packed_library": packed_library}
    charts = [chart for section in sections for chart in section.charts.values()]
    page = environment.from_string(source).render(
        title=title, sections=sections, notes=notes, warnings=warnings, charts=charts, script=script
    )
    with replacing(path) as file:
        file.write(page.lstrip().encode())


def summary_html(section: Section, warnings: Sequence[str]) -> str:
    """A fragment with no styles of its own, for a notebook."""
    parts = [f"<b>{html.escape(section.title)}</b><p>{html.escape(section.text)}</p>"]
    parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in warnings]
    for caption, table in section.tables.items():
        parts += [f"<p>{html.escape(caption)}</p>", formatted(table)[0].to_html(index=False)]
    return "\n".join(parts)


def formatted(table: pd.DataFrame) -> tuple[pd.DataFrame, list[bool]]:
    """The table as text, and which of its columns are numbers."""
    text = {str(name): _column_text(column) for name, column in table.items()}
    return pd.DataFrame(text), [column.dtype.kind in "fiu" for _, column in table.items()]


def amount(value: float) -> str:
    """Whole units for large sums, and five digits for small ones."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def rounded(value: float) -> str:
    """A sum as it is said in a meeting."""
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:,.{2 if abs(value) < 100 * size else 1}f} {word}"
    return amount(value)


def decimals(column: pd.Series, digits: int) -> int:
    """The places that give a usual value of the column that many digits."""
    sizes = column.abs()[column.abs().between(1e-9, 1e300)]
    sizes = sizes[sizes > min(1e-5 * sizes.max(), 0.005)]  # the rest stand for zero
    return min(8, max(0, digits - 1 - math.floor(math.log10(sizes.median())))) if len(sizes) else 0


def _column_text(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return [f"{date:%Y-%m-%d}" for date in column]
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column]
    sizes = column.abs()[column.abs().between(1e-9, 1e300)]
    digits = decimals(column, 4)
    while digits and (sizes.round(digits - 1) == sizes).all():
        digits -= 1
    return [
        "" if pd.isna(value) else f"{round(value, digits) + 0.0:,.{digits}f}" for value in column
    ]


def _png(figure: Figure) -> str:
    """Without its empty margins, which would push a narrow drawing off a phone."""
    canvas, image = FigureCanvasAgg(figure), io.BytesIO()
    figure.set_dpi(110)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    rows, columns = np.nonzero((pixels[..., :3] < 255).any(axis=2))
    if len(rows):
        pixels = pixels[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    imsave(image, np.ascontiguousarray(pixels), format="png")
    return base64.b64encode(image.getvalue()).decode()
