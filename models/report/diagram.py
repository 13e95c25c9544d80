"""The river, drawn from its sources down to the sea."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from models.components import Channel, Pump, Reservoir, Station
from models.network import Network
from models.report.charts import BLUE, GREY, ORANGE, WIDTH, label

COLOURS = {Station: ORANGE, Channel: GREY, Pump: "#7a3fb0"}
ACROSS = 7  # points side by side, before the next rivers are drawn below
Arc = tuple[Channel | Station | Pump, str, str]


def river_diagram(network: Network) -> Figure:
    arcs: list[Arc] = [
        (arc, arc.source, arc.target or f"sea below {arc.source}")
        for arc in [*network.downhill, *network.all(Pump)]
    ]
    place = _layout(network, arcs)
    (left, bottom), (right, top) = np.min(list(place.values()), 0), np.max(list(place.values()), 0)
    size = 9 if right - left < 4 else 7
    figure = Figure(
        figsize=(WIDTH, min(60, 1.2 + 0.09 * size * (top - bottom))), layout="constrained"
    )
    panel = figure.add_subplot(xlim=(left - 0.7, right + 0.7), ylim=(bottom - 0.3, top + 0.3))
    panel.set_axis_off()
    lakes, boxes = {lake.name for lake in network.all(Reservoir)}, {}
    for name, (x, y) in place.items():
        text = label(name).replace("_", " ") if name in network.energy else "sea"
        face, edge = (
            (BLUE, BLUE)
            if name in lakes
            else ("white", GREY if name in network.energy else "white")
        )
        box = {"boxstyle": "round,pad=0.3", "facecolor": face, "edgecolor": edge}
        colour = "white" if name in lakes else "black"
        boxes[name] = panel.text(
            x, y, text, ha="center", va="center", size=size, color=colour, bbox=box
        )
    drawn: defaultdict[frozenset[str], int] = defaultdict(int)
    for arc, source, target in arcs:
        start, end = np.array(place[source]), np.array(place[target])
        passes_others = start[0] == end[0] and abs(start[1] - end[1]) > 1
        bend = 0.6 * drawn[frozenset((source, target))] + 1.3 * passes_others / max(
            abs(start[1] - end[1]), 1
        )
        drawn[frozenset((source, target))] += 1
        arrow = {
            "arrowstyle": "-|>",
            "color": COLOURS[type(arc)],
            "connectionstyle": f"arc3,rad={bend}",
            "patchA": boxes[source].get_bbox_patch(),
            "patchB": boxes[target].get_bbox_patch(),
        }
        panel.annotate("", tuple(end), tuple(start), arrowprops=arrow)
        if not isinstance(arc, Channel) or size == 9:
            # The middle of the bent arrow, whose bulge depends on the axes' proportions.
            aspect = figure.get_figheight() / (top - bottom + 0.6) / (WIDTH / (right - left + 1.4))
            along = end - start
            bulge = bend / 2 * np.array([along[1] * aspect, -along[0] / aspect])
            side = "right" if bulge[0] < 0 or (bend == 0 and along[0] > 0) else "left"
            style: dict[str, Any] = {
                "ha": side,
                "va": "center",
                "size": size - 1,
                "color": COLOURS[type(arc)],
            }
            x, y = start + along / 2 + bulge
            panel.text(x, y, f"   {label(arc.name)}   ", **style)
    kinds = [kind for kind in COLOURS if network.all(kind)]
    handles = [
        Line2D([], [], color=BLUE, lw=8),
        *(Line2D([], [], color=COLOURS[kind]) for kind in kinds),
    ]
    names = ["reservoir", *(kind.__name__.lower() for kind in kinds)]
    figure.legend(handles, names, loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return figure


def _layout(network: Network, arcs: list[Arc]) -> dict[str, tuple[float, float]]:
    """Each point lies just above the highest one that it feeds, and rivers lie side by side."""
    height: defaultdict[str, int] = defaultdict(int)
    river = {name: {name} for _, *ends in arcs for name in ends}
    for point in reversed(network.upstream_first):
        below = [t for arc, s, t in arcs if s == point and not isinstance(arc, Pump)]
        height[point] = 1 + max((height[target] for target in below), default=0)
    for _, source, target in arcs:
        joined = river[source] | river[target]
        river |= dict.fromkeys(joined, joined)
    rivers = sorted({tuple(sorted(names)) for names in river.values()}, key=lambda r: (-len(r), r))

    place: dict[str, tuple[float, float]] = {}
    left, top, lowest = 0.0, 0.0, 0.0
    for names in rivers:
        levels = [
            [n for n in names if height[n] == h] for h in range(1 + max(height[n] for n in names))
        ]
        width = max(map(len, levels)) + 0.6 * (len(names) > 8)
        if left + width > ACROSS:
            left, top = 0.0, lowest - 1
        for level, row in enumerate(levels):
            row.sort(
                key=lambda n: np.mean(
                    [place[t][0] for _, s, t in arcs if s == n and t in place] or [0]
                )
            )
            for index, name in enumerate(row):
                place[name] = (
                    left + (index + 0.5) * width / len(row),
                    top - len(levels) + 1 + level,
                )
        left, lowest = left + width, min(lowest, top - len(levels) + 1)
    return place
