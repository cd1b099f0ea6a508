"""Format numbers for summaries and for people. This module imports no numerical library."""

import math

WIDEST_USEFUL_GAP = 10.0


def finite(value: float) -> float | None:
    """Return None in place of an infinite value, which JSON cannot hold."""
    return value if math.isfinite(value) else None


def percent(share: float | None) -> str:
    """Write a share as a percentage of three digits. Rounding noise shows as 0."""
    if share is None or share == math.inf:
        return "unknown"
    return f"{float(f'{round(share, 12) * 100 + 0.0:.3g}'):g}%"


def gap_text(gap: float | None) -> str:
    """Write the gap between a value and its bound, unless it is too wide to mean anything."""
    return "no useful bound yet" if gap is None or gap > WIDEST_USEFUL_GAP else f"gap {percent(gap)}"


def amount(value: float) -> str:
    """Write an amount of traffic, in full unless it is tiny or huge."""
    return f"{value:,.0f}" if 1e5 <= value < 1e13 else f"{value:,.6g}"
