"""The network, coloured by utilization.

As on an operator's weather map, the two directions of a link each take the half at their own tail.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from coordinator.objectives.figures import GREY, INK, Figure, base_layout, numbers, safe
from flowmodel.arrays import Flags, Floats
from flowmodel.errors import shortened
from flowmodel.model.network import Network
from flowmodel.number_text import amount

Style = tuple[Flags, Figure]
"""Some links, and how their lines are drawn."""

SHADES = (
    "#f6d989",
    "#f9bd5a",
    "#f79f3f",
    "#ee7d37",
    "#dc5d41",
    "#c0424f",
    "#9d305c",
    "#762064",
    "#4d125f",
    "#200c45",
)
"""The shades get ever darker, so that the order needs no sense of hue."""
ALARM, ALARM_HALO = "#e0001b", "rgba(255, 40, 70, 0.45)"
OVER_TOLERANCE, FEW_OVER = 1e-6, 0.2
IDLE = "#d3d8e0"
ROAD_TOP = 1.25
"""The top of the scale for roads, where a volume over capacity is usual."""
WIDTHS, THINNEST, WIDEST = 7, 1.5, 13.0
"""A width that shows an amount is one of this many steps between these numbers of pixels."""
MOST_CLICKABLE, MOST_LABELS, MOST_DOTS = 4000, 250, 3000


def courses(network: Network, place: Floats) -> Floats:
    """Return the x and y of each link's tail, its middle and its head. Parallel links bend apart."""
    seen = Counter[tuple[int, int]]()
    rank = np.zeros(len(network.ids))
    for link, ends in enumerate(network.ends()):
        rank[link], seen[ends] = seen[ends], seen[ends] + 1
    tail, head = place[network.tail], place[network.head]
    side = np.ceil(rank / 2) * (-1) ** rank * np.where(network.tail < network.head, 1, -1)
    bend = (head - tail)[:, ::-1] * (1, -1) * (0.3 * np.tanh(side / 3))[:, None]
    return np.stack([tail, (tail + head) / 2 + bend, head], axis=1)


def network_map(network: Network, place: Floats, loads: Floats, volumes: Floats | None = None) -> Figure:
    """Draw the loads. A map of roads has `volumes`, which give the widths, and may be those of one class."""
    utilization, course, scale = network.utilization(loads), courses(network, place), scale_of(network)
    top, closed = _top(utilization), network.capacity == 0
    over = (utilization > 1 + OVER_TOLERANCE) & (volumes is None)
    top = ROAD_TOP if volumes is not None and top == 1 else top
    used = network.usable & (utilization > 0 if volumes is None else volumes > 0)
    shade = np.minimum(utilization / top * len(SHADES), len(SHADES) - 1).astype(int)
    styles = [(over, {"color": ALARM_HALO, "width": 15 * scale})]
    styles.append((closed, {"color": ALARM, "width": 3.5 * scale, "dash": "dot"}))
    styles.append((network.usable & ~used, {"color": IDLE, "width": 1.5 * scale}))
    for at, colour in enumerate(SHADES):
        chosen = used & (shade == at)
        if volumes is None:
            styles.append((chosen, {"color": colour, "width": (2 + at / 2.5) * scale}))
        else:
            styles += by_width(chosen, volumes / (volumes.max() or 1.0), colour, scale)
    traces = link_lines(network, course, styles)
    traces[0] |= {"name": "Over capacity", "showlegend": bool(over.any())}
    arrows = _arrows(network, course, loads, top, scale)
    if volumes is not None:
        arrows["marker"]["colorbar"]["title"]["text"] = "Volume / capacity"
        traces.append(width_key(float(volumes.max()), scale))
    return map_of([*traces, crosses(course[closed, 1], scale), arrows], network, place)


def scale_of(network: Network) -> float:
    """Return the factor on all widths and sizes, which is smaller for a larger network."""
    return float(np.clip((200 / len(network.ids)) ** 0.35, 0.3, 1.0))


def by_width(chosen: Flags, share: Floats, colour: str, scale: float) -> list[Style]:
    """Return the styles that give the chosen links widths by their shares of the widest."""
    step = np.clip(np.round(share * (WIDTHS - 1)), 0, WIDTHS - 1)
    return [
        (
            chosen & (step == at),
            {"color": colour, "width": (THINNEST + (WIDEST - THINNEST) * at / (WIDTHS - 1)) * scale},
        )
        for at in np.unique(step[chosen]).tolist()
    ]


def width_key(most: float, scale: float) -> Figure:
    """Return an entry of the legend that says what the widest line stands for."""
    line = {"color": GREY, "width": WIDEST * scale}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": f"Widest: {amount(most)}",
        "x": [None],
        "y": [None],
        "line": line,
    }


def link_lines(network: Network, course: Floats, styles: Sequence[Style]) -> list[Figure]:
    pairs = set(network.ends())
    two_way = np.array([(head, tail) in pairs for tail, head in network.ends()])
    drawn = np.concatenate([course, np.full((len(course), 1, 2), np.nan)], axis=1)
    drawn[two_way, 2] = np.nan
    trace = {"type": "scatter", "mode": "lines", "hoverinfo": "skip", "showlegend": False}
    return [trace | {"line": style, **xy(drawn[chosen])} for chosen, style in styles]


def map_of(traces: Sequence[Figure], network: Network, place: Floats) -> Figure:
    """Return the map with these traces under the nodes."""
    hidden = {"visible": False}
    layout = {
        "xaxis": hidden,
        "yaxis": hidden | {"scaleanchor": "x"},
        "margin": {"l": 4, "r": 4, "t": 4, "b": 4},
        "showlegend": True,
        "legend": {"x": 0, "y": 1, "yanchor": "bottom", "orientation": "h", "itemclick": False},
        "dragmode": "pan",
        "hovermode": "closest",
    }
    return {"data": [*traces, _dots(network, place, scale_of(network))], "layout": base_layout() | layout}


def crosses(middles: Floats, scale: float) -> Figure:
    marker = {
        "symbol": "x",
        "size": max(20 * scale, 9),
        "color": ALARM,
        "line": {"color": "white", "width": 1.5},
    }
    trace = {"type": "scatter", "name": "Down", "mode": "markers", "hoverinfo": "skip", "marker": marker}
    return trace | {"showlegend": len(middles) > 0, **xy(middles)}


def _top(utilization: Floats) -> float:
    """Return the top of the scale: 100%, unless that would hide differences. Outliers may lie beyond it.

    A few links over capacity leave the scale alone, so that the colours hold still while a run heals.
    """
    largest = float(np.quantile(utilization, 1 if len(utilization) < 500 else 0.99))
    if largest == 0 or (largest > 0.4 and np.mean(utilization > 1 + OVER_TOLERANCE) <= FEW_OVER):
        return 1.0
    decade = 10 ** np.floor(np.log10(largest))
    return float(decade * next(step for step in (1, 1.5, 2, 3, 5, 10) if decade * step >= largest))


def _arrows(network: Network, course: Floats, loads: Floats, top: float, scale: float) -> Figure:
    """Return the trace that is hovered and clicked, and that carries the legend."""
    utilization = network.utilization(loads)
    links = np.argsort(np.where(network.capacity == 0, np.inf, utilization), kind="stable")[-MOST_CLICKABLE:]
    tail, middle = course[links, 0], course[links, 1]
    steps = [[(at + edge) / len(SHADES), colour] for at, colour in enumerate(SHADES) for edge in (0, 1)]
    legend: Figure = {
        "title": {"text": "Utilization", "side": "right"},
        "orientation": "h",
        "tickformat": ".3~%",
    }
    legend |= {"thickness": 10, "len": 0.85, "y": 0, "yanchor": "top", "outlinewidth": 0}
    hints = [
        f"{safe(network.nodes[network.tail[link]])} → {safe(network.nodes[network.head[link]])}<br>"
        + (f"{utilization[link]:.1%} of {network.capacity[link]:,.6g}" if network.capacity[link] else "down")
        for link in links
    ]
    marker = {
        "symbol": "triangle-up",
        "size": 10 * scale**2,
        "angle": numbers(np.degrees(np.arctan2(*(middle - tail).T)), 3),
        "color": numbers(utilization[links], 4),
        "opacity": np.where(loads[links] > 0, 1.0, 0.0).tolist(),
        "colorscale": steps,
        "cmin": 0,
        "cmax": top,
        "colorbar": legend,
    }
    trace = {"type": "scatter", "name": "links", "mode": "markers", "hoverinfo": "text", "hovertext": hints}
    return trace | {
        "showlegend": False,
        "customdata": links.tolist(),
        "marker": marker,
        **xy(0.4 * tail + 0.6 * middle),
    }


def _dots(network: Network, place: Floats, scale: float) -> Figure:
    shown = len(place) * (len(place) <= MOST_DOTS)
    return {
        "type": "scatter",
        "name": "nodes",
        "mode": "markers+text" if shown <= MOST_LABELS else "markers",
        "text": [safe(shortened(name, 24)) for name in network.nodes[:shown]],
        "textposition": "top center",
        "textfont": {"size": 10, "color": INK, "shadow": "0 0 2px white, 0 0 2px white, 0 0 3px white"},
        "cliponaxis": False,
        "showlegend": False,
        "hoverinfo": "text" if shown > MOST_LABELS else "skip",
        "marker": {"size": 8 * scale**2, "color": "white", "line": {"color": INK, "width": 1.3 * scale}},
        **xy(place[:shown]),
    }


def xy(points: Floats) -> Figure:
    return {"x": numbers(points[..., 0].ravel(), 5), "y": numbers(points[..., 1].ravel(), 5)}
