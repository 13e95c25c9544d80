"""Where the items of a layered graph go, so that none overlap and few links cross.

The method is that of Sugiyama, Tagawa and Toda: order each layer by the mean place of its
neighbours, then slide the items towards those neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import isotonic_regression

SWEEPS = 12


@dataclass(eq=False)
class Item:
    layer: int  # counted upwards
    width: float
    neighbours: list["Item"] = field(default_factory=list, repr=False)
    x: float = 0.0
    y: float = 0.0


def arrange(items: list[Item], page_width: float, spacing: float) -> None:
    """Set each `x` and `y`. Separate graphs lie side by side, in rows that fit the page."""
    left = top = bottom = 0.0
    for graph in sorted(_graphs(items), key=len, reverse=True):
        numbers = sorted({item.layer for item in graph})
        _align(_ordered([[item for item in graph if item.layer == n] for n in numbers]))
        start = min(item.x - item.width / 2 for item in graph)
        width = max(item.x + item.width / 2 for item in graph) - start
        if left and left + width > page_width:
            left, top = 0.0, bottom - 2 * spacing
        for item in graph:
            item.x += left - start
            item.y = top - spacing * (numbers[-1] - item.layer)
        left, bottom = left + width + spacing / 2, min(bottom, *(item.y for item in graph))


def _graphs(items: list[Item]) -> Iterator[list[Item]]:
    """Each in depth-first order, which already draws a tree without crossings."""
    seen: set[Item] = set()
    for first in sorted(items, key=lambda item: item.layer):
        graph, waiting = [], [first]
        while waiting:
            if (item := waiting.pop()) not in seen:
                seen.add(item)
                graph.append(item)
                waiting += item.neighbours
        if graph:
            yield graph


def _ordered(layers: list[list[Item]]) -> list[list[Item]]:
    """The order with the fewest crossings that sweeps up and down come upon."""
    rank = {item: place for layer in layers for place, item in enumerate(layer)}
    tried = [(_crossings(layers, rank), [layer[:] for layer in layers])]
    for sweep in range(SWEEPS):
        direction = -1 if sweep % 2 else 1
        for layer in layers[::direction]:
            pull = {}
            for item in layer:
                behind = [rank[n] for n in item.neighbours if n.layer == item.layer - direction]
                if behind:
                    pull[item] = sum(behind) / len(behind)
            pulled = iter(sorted(pull, key=pull.__getitem__))
            layer[:] = [next(pulled) if item in pull else item for item in layer]
            rank |= {item: place for place, item in enumerate(layer)}
        tried.append((_crossings(layers, rank), [layer[:] for layer in layers]))
    return min(tried, key=lambda attempt: attempt[0])[1]


def _crossings(layers: list[list[Item]], rank: dict[Item, int]) -> int:
    count = 0
    for layer in layers:
        links = [(rank[i], rank[n]) for i in layer for n in i.neighbours if n.layer > i.layer]
        low, high = np.reshape(links, (-1, 2)).T
        count += int(((low[:, None] < low) & (high[:, None] > high)).sum())
    return count


def _align(layers: list[list[Item]]) -> None:
    """Keeping a layer's order and gaps, the places nearest to those wanted are an isotonic fit."""
    for sweep in range(2 * SWEEPS):
        for layer in layers[:: -1 if sweep % 2 else 1]:
            widths = np.array([item.width for item in layer])
            packed = widths.cumsum() - widths / 2
            wanted = [sum(n.x for n in i.neighbours) / max(len(i.neighbours), 1) for i in layer]
            places = packed + isotonic_regression(wanted - packed).x
            for item, x in zip(layer, places, strict=True):
                item.x = x
