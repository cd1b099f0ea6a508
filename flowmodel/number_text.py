"""Format numbers for summaries and for people. This module imports no numerical library."""

import math

WIDEST_USEFUL_GAP = 10.0
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "": 1.0}


def finite(value: float) -> float | None:
    """Return None in place of an infinite value, which JSON cannot hold."""
    return value if math.isfinite(value) else None


def percent(share: float | None) -> str:
    """Write a share as a percentage of three digits. Rounding noise shows as 0."""
    if share is None or share == math.inf:
        return "unknown"
    return f"{float(f'{round(share, 12) * 100 + 0.0:.3g}'):g}%"


def fullness(utilization: float) -> str:
    """Write a utilization as a percentage of four digits, or of more if those would hide an overload."""
    digits = 7 if 1 < utilization < 1.001 else 4
    return f"{float(f'{utilization * 100:.{digits}g}'):,.10g}%"


def gap_text(gap: float | None) -> str:
    """Write the gap between a value and its bound, unless it is too wide to mean anything."""
    return "no useful bound yet" if gap is None or gap > WIDEST_USEFUL_GAP else f"gap {percent(gap)}"


def amount(value: float) -> str:
    """Write an amount of traffic, in full unless it is tiny or huge."""
    return f"{value:,.0f}" if 1e5 <= value < 1e13 else f"{value:,.6g}"


def unit_text(unit: float) -> str:
    """Name the unit that is so many bit/s."""
    name = "bit/s" if unit in _PREFIXES.values() else "B/s"
    return next(prefix for prefix, size in _PREFIXES.items() if unit in (size, 8 * size)) + name


def traffic(value: float, unit: str | None) -> str:
    """Write an amount with its unit, if that is known. Plain bit/s get the prefix that suits them."""
    if unit == "bit/s":
        prefix = next((prefix for prefix, size in _PREFIXES.items() if abs(value) >= size), "")
        value, unit = value / _PREFIXES[prefix], prefix + unit
    return f"{amount(value)} {unit}" if unit else amount(value)
