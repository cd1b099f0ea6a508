"""The brief's map, as shapes for an SVG picture. It needs no script, so that it prints anywhere."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from evenflow.reports.layout import positions
from evenflow.reports.network_map import ALARM, IDLE, OVER_TOLERANCE, SHADES, scale_of
from evenflow.studies.briefing import View
from flowmodel.arrays import Floats
from flowmodel.errors import printable, shortened

Ends = tuple[str, str] | None
WIDTH, HEIGHT, MARGIN = 540, 300, np.array([55, 20])
BANDS = (
    ("Under 50%", 0.5, IDLE, 2.5),
    ("50% to 80%", 0.8, SHADES[1], 3.5),
    ("80% to 100%", 1 + OVER_TOLERANCE, SHADES[3], 4.5),
    ("Over 100%", np.inf, ALARM, 6.0),
)
"""Each band's name, top, colour and width. A fuller link is wider, so that the map can be printed in grey."""
MOST_DOTS, MOST_LABELS, LONGEST_LABEL, LETTER = 300, 40, 18, 6.0


def drawing(view: View, risks: Sequence[Ends], actions: Sequence[Ends]) -> dict[str, Any]:
    """Draw each pair of nodes as full as its fullest link. Risks get their numbers, and actions a halo."""
    network, place = view.network, _fitted(view)
    fullest, scale = defaultdict[tuple[int, ...], float](float), scale_of(network)
    for ends, utilization in zip(network.ends(), view.utilization.tolist(), strict=True):
        key = tuple(sorted(ends))
        fullest[key] = max(fullest[key], utilization)

    def pair_of(ends: Ends) -> tuple[int, ...] | None:
        known = ends is not None and all(name in network.numbers for name in ends)
        return tuple(sorted(network.numbers[name] for name in ends or ())) if known else None

    def path(pairs: Sequence[tuple[int, ...]]) -> str:
        return "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*place[list(pair)].ravel()) for pair in pairs)

    band = {
        pair: int(np.searchsorted([top for _, top, _, _ in BANDS], each)) for pair, each in fullest.items()
    }
    numbered = defaultdict[tuple[int, ...], list[str]](list)
    for number, pair in enumerate(map(pair_of, risks), 1):
        if pair is not None:
            numbered[pair].append(str(number))
    marked = list(filter(None, map(pair_of, actions)))
    badges = [
        (*place[list(pair)].mean(axis=0).round(1), ", ".join(numbers)) for pair, numbers in numbered.items()
    ]
    first = [node for pair in (*numbered, *marked) for node in pair]
    return {
        "size": (WIDTH, HEIGHT),
        "halo": path(marked),
        "bands": [
            (name, colour, width, round(width * scale, 2), path([pair for pair in band if band[pair] == at]))
            for at, (name, _, colour, width) in enumerate(BANDS)
        ],
        "dots": place.round(1).tolist() if len(place) <= MOST_DOTS else [],
        "labels": _labels(
            network.nodes, place, [*first, *range(len(place) * (len(place) <= MOST_DOTS))], badges
        ),
        "badges": badges,
    }


def _fitted(view: View) -> Floats:
    """Return the nodes' places in the picture. A layout that is not geographic is stretched to fill it."""
    place, room = positions(view.network), np.array([WIDTH, HEIGHT]) - 2 * MARGIN
    if view.network.position is None and np.ptp(place[:, 1]) > np.ptp(place[:, 0]):
        place = place[:, ::-1]
    factors = room / np.maximum(np.ptp(place, axis=0), 1e-3)
    factors = np.minimum(factors, factors.min() * (2 if view.network.position is None else 1))
    return np.asarray((place - np.ptp(place, axis=0) / 2) * factors * (1, -1) + (WIDTH / 2, HEIGHT / 2))


def _labels(
    names: Sequence[str], place: Floats, order: Sequence[int], badges: Sequence[tuple[Any, ...]]
) -> list[tuple[float, float, str]]:
    """Name the nodes in that order, leaving out each name that would cover something."""
    taken, labels = [(x, y + 4, text + "  ") for x, y, text in badges], list[tuple[float, float, str]]()
    for node in dict.fromkeys(order):
        name = printable(shortened(names[node], LONGEST_LABEL))
        x, y = round(float(place[node, 0]), 1), round(float(place[node, 1]) - 7, 1)
        is_free = all(
            abs(x - a) > LETTER * (len(name) + len(t)) / 2 or abs(y - b) > 13 for a, b, t in (*taken, *labels)
        )
        if is_free and len(labels) < MOST_LABELS:
            labels.append((x, y, name))
    return labels
