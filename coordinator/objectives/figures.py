"""The parts of Plotly figures, as plain data. Plotly reads tags in text, so names go through `safe`."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowmodel.errors import printable

Figure = dict[str, Any]

BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#8a94a3", "#1c2430"
PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", INK, GREY)
"""The colours are from Okabe and Ito's palette for colour-blind readers."""
MOST_POINTS = 1500
AS_PERCENT = {"tickformat": ".4~%"}
"""How an axis of utilizations is labelled."""


def safe(name: str) -> str:
    return html.escape(printable(name), quote=False)


def numbers(values: ArrayLike, digits: int = 7) -> list[float | None]:
    """Round values for JSON, which has no NaN. None takes its place, and breaks a line."""
    return [
        float(f"{x:.{digits}g}") if abs(x) < 1e308 else None for x in np.asarray(values, np.float64).tolist()
    ]


def sample_indices(count: int) -> Any:
    """Return the indices of a smooth curve's points that are worth drawing."""
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).astype(np.int64))


def line(name: str, x: ArrayLike, y: ArrayLike, colour: str = BLUE, **style: Any) -> Figure:
    xs = numbers(x)
    trace = {"type": "scatter", "name": name, "x": xs, "y": numbers(y, 12), "marker": {"size": 5}}
    return trace | {
        "mode": "lines+markers" if len(xs) < 25 else "lines",
        "line": {"color": colour, "width": 2, **style},
    }


def level_line(name: str, ends: ArrayLike, level: float, dash: str = "dash") -> Figure:
    """Return a grey line that marks a level between two ends."""
    return line(name, ends, [level] * 2, GREY, dash=dash) | {"mode": "lines"}


def chart(key: str, title: str, traces: Sequence[Figure], across: str, **up: Any) -> Figure:
    """Return a chart. `across` is the horizontal axis's title, and `up` describes the vertical axis."""
    axis = {"gridcolor": "#e8ebf0", "zeroline": False, "automargin": True, "exponentformat": "SI"}
    layout = {
        "xaxis": axis | {"title": {"text": across, "standoff": 6}},
        "yaxis": axis | up,
        "margin": {"l": 44, "r": 12, "t": 26, "b": 36},
        "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
    return {"key": key, "title": title, "data": list(traces), "layout": base_layout() | layout}


def span_decades(figure: Figure, target: float | None) -> None:
    """Label whole decades only, and draw a gap of 0, which has no logarithm, along the bottom."""
    gaps = [gap for trace in figure["data"] for gap in trace["y"] if gap] or [target or 1.0]
    low, high = math.floor(math.log10(max(min(gaps), 1e-16)) - 0.1), math.ceil(math.log10(max(gaps)) + 0.1)
    figure["layout"]["yaxis"] |= {"range": [low - 0.05, high], "dtick": math.ceil((high - low) / 5)}
    for trace in figure["data"]:
        trace["y"] = [gap if gap is None else max(gap, 10.0**low) for gap in trace["y"]]


def base_layout() -> Figure:
    return {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}},
        "uirevision": "kept",
    }
