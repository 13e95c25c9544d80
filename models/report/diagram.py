"""The river, drawn from its sources down to the sea. Lengths are in typographic points."""

import itertools
from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from models.components import Channel, Pump, Reservoir, Station
from models.components.network import Network
from models.report.charts import BLUE, GREY, ORANGE, WIDTH, label
from models.report.layout import Item, arrange

COLOURS = {Station: ORANGE, Channel: GREY, Pump: "#7a3fb0"}
INCH = 72
MANY_POINTS = 16  # past this the text is smaller, and channels go unnamed
Arc = Channel | Station | Pump


def river_diagram(network: Network) -> Figure:
    small = len(network.points) <= MANY_POINTS
    size = 9 if small else 7
    ends = [
        (arc, arc.source, arc.target or f"sea below {arc.source}")
        for arc in [*network.downhill, *network.all(Pump)]
    ]
    points = {
        name: Item(2 * height, _width(name if name in network.energy else "sea", size))
        for name, height in _heights(network, ends).items()
    }
    routes = []
    for arc, source, target in ends:
        name = arc.name if small or not isinstance(arc, Channel) else ""
        routes.append((arc, name, _route(points[source], points[target], _width(name, size - 1))))
    items = [*points.values(), *(item for *_, route in routes for item in route[1:-1])]
    arrange(items, INCH * WIDTH - 4 * size, spacing=4 * size)

    figure, panel = _page(items, margin=2 * size)
    lakes = {lake.name for lake in network.all(Reservoir)}
    for name, point in points.items():
        if name in lakes:
            _write(panel, point, name, size, "white", BLUE, BLUE)
        elif name in network.energy:
            _write(panel, point, name, size, "black", "white", GREY)
        else:
            _write(panel, point, "sea", size, "black")
    for arc, name, route in routes:
        _arrow(panel, route, COLOURS[type(arc)], size)
        if name:
            _write(panel, route[1], name, size - 1, COLOURS[type(arc)])
    kinds = [kind for kind in COLOURS if network.all(kind)]
    handles = [Line2D([], [], color=BLUE, lw=8), *(Line2D([], [], color=COLOURS[k]) for k in kinds)]
    names = ["reservoir", *(kind.__name__.lower() for kind in kinds)]
    figure.legend(handles, names, loc="lower center", ncols=4, frameon=False, fontsize=8)
    return figure


def _heights(network: Network, ends: list[tuple[Arc, str, str]]) -> dict[str, int]:
    """Each point lies just above the highest one that it feeds."""
    feeds = defaultdict(list)
    for arc, source, target in ends:
        if not isinstance(arc, Pump):
            feeds[source].append(target)
    height = {target: 0 for *_, target in ends}
    for point in reversed(network.upstream_first):
        height[point] = 1 + max((height[target] for target in feeds[point]), default=0)
    return height


def _width(text: str, size: float) -> float:
    return size * (0.62 * len(text) + 2)


def _route(source: Item, target: Item, name_width: float) -> list[Item]:
    """An arc keeps room for itself in every layer that it passes, and for its name in the first."""
    step = -1 if source.layer > target.layer else 1
    layers = range(source.layer + step, target.layer, step) or [source.layer + 1]
    route = [source, *(Item(layer, 12) for layer in layers), target]
    route[1].width = name_width
    for first, second in itertools.pairwise(route):
        first.neighbours.append(second)
        second.neighbours.append(first)
    return route


def _page(items: list[Item], margin: float) -> tuple[Figure, Axes]:
    used = max((item.x + item.width / 2 for item in items), default=0.0)
    width = max(INCH * WIDTH, used + 2 * margin)
    bottom = min((item.y for item in items), default=0.0) - margin - 24  # room for the legend
    figure = Figure(figsize=(width / INCH, (margin - bottom) / INCH))
    across = ((used - width) / 2, (used + width) / 2)
    panel = figure.add_axes((0, 0, 1, 1), xlim=across, ylim=(bottom, margin))
    panel.set_axis_off()
    return figure, panel


def _write(
    panel: Axes, item: Item, name: str, size: float, ink: str, face: str = "white", edge: str = ""
) -> None:
    box = {"boxstyle": f"round,pad={0.3 if edge else 0.1}", "fc": face, "ec": edge or face}
    text = label(name).replace("_", " ")
    panel.text(item.x, item.y, text, ha="center", va="center", size=size, color=ink, bbox=box)


def _arrow(panel: Axes, route: list[Item], colour: str, size: float) -> None:
    """It runs straight through each layer, and bends only in the gaps between them."""
    places = np.array([(item.x, item.y) for item in route])
    for end, beside in ((0, 1), (-1, -2)):  # arcs meet a box on the side that they come from
        reach = route[end].width / 2 - 1.5 * size
        places[end, 0] += np.clip(0.4 * (places[beside, 0] - places[end, 0]), -reach, reach)
    corners = []
    for start, end in itertools.pairwise(places):
        clear = np.array([0, 0.85 * size * np.sign(end[1] - start[1])])
        corners += [start + clear, start + 2.4 * clear, end - 2.4 * clear, end - clear]
    codes = [Path.LINETO, Path.CURVE4, Path.CURVE4, Path.CURVE4] * (len(route) - 1)
    path = Path(np.array(corners), [Path.MOVETO, *codes[1:]])
    panel.add_artist(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9, color=colour))
