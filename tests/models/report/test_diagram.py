import itertools

import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from models import Channel, Market, Pump, Reservoir, Station, System
from models.report.diagram import river_diagram


def random_river(seed):
    random = np.random.default_rng(seed)
    lakes = [f"lake {k} {'n' * random.integers(15)}".strip() for k in range(random.integers(2, 25))]
    parts = [Market(price=1), Pump("pump", lakes[-1], lakes[0], max_flow=1, energy=3)]
    for k, lake in enumerate(lakes):
        below = [*lakes[k + 1 : k + 5], None]
        parts += [
            Reservoir(lake, capacity=1, initial=0),
            Station(f"plant {k}", lake, random.choice(below), max_flow=1, energy=0.1),
            Channel(f"bypass {k}", lake, random.choice(below)),
        ]
    return System(parts)


@pytest.mark.parametrize("seed", range(4))
def test_no_name_is_covered_by_another_or_crossed_by_a_strange_arrow(seed):
    figure = river_diagram(random_river(seed).network)
    figure.draw_without_rendering()
    panel = figure.axes[0]
    boxes = {text: text.get_window_extent() for text in panel.texts}
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes.values(), 2))
    assert all(figure.bbox.contains(*corner) for box in boxes.values() for corner in box.corners())
    arrows = panel.findobj(FancyArrowPatch)
    assert len(arrows) > 4
    for arrow in arrows:
        shaft = Path(arrow.get_path().to_polygons(panel.transData, closed_only=False)[0])
        crossed = [text for text, box in boxes.items() if shaft.intersects_bbox(box, False)]
        assert len(crossed) <= 1  # its own name, in its own colour
        assert all(text.get_color() != "white" for text in crossed)
