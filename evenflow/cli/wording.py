"""Phrases that several commands print."""

from collections.abc import Mapping
from typing import Any

from flowmodel.errors import printable


def percent(share: float | None) -> str:
    return "unknown" if share is None or share == float("inf") else f"{float(f'{share * 100:.3g}'):g}%"


def figures_text(figures: Mapping[str, Any]) -> str:
    if figures["value"] is None:
        return "no complete routing yet"
    if figures["objective"] == "delivery":
        return f"delivering {figures['value']:.2%} of the demand"
    return f"congestion {figures['value']:.6g}, bound {figures['bound']:.6g}, gap {percent(figures['gap'])}"


def fault_text(record: Mapping[str, Any]) -> str:
    words = [record["kind"]]
    if "actors" in record:
        words.append(f"actor{'s' * (len(record['actors']) > 1)} {', '.join(map(str, record['actors']))}")
    if "link" in record:
        words.append(
            f"{record['link']} to {record['capacity']:g}"
            if "capacity" in record
            else f"{record['link']} back"
        )
    if "amount" in record:
        words.append(f"{record['source']} > {record['target']} to {record['amount']:g}")
    if "scale" in record:
        words.append(f"times {record['scale']:g}")
    if "seconds" in record:
        words.append(f"for {record['seconds']:.3g} s")
    return printable(" ".join(words))
