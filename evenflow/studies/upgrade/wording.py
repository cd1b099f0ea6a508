"""What a plan of upgrades says in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coordinator.objectives.options import IGP
from flowmodel.arrays import Column
from flowmodel.errors import pluralize, some_of
from flowmodel.number_text import fullness, percent, traffic

NAMED = 20


def money(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1e5 else f"{cost:,.7g}"


def modules_text(sizes: str, unit: str | None) -> str:
    """Write a cell of the column `sizes` for people."""
    parts = (each.split(" x ") for each in sizes.split(" + "))
    return " + ".join(f"{count} × {traffic(float(size), unit)}" for count, size in parts)


def order_text(summary: Mapping[str, Any]) -> str:
    totals, settings = summary["upgrade"], summary["settings"]
    routing = "under today's routing" if settings["routing"] == IGP else "if traffic is re-optimized"
    cases = "no link is" if totals["cases"] == 1 else f"in all {totals['cases']:,} cases no link is"
    fits = f"{cases} over {fullness(settings['max_utilization'])} full, {routing}."
    fits += " That is only for the demand that has a path." * bool(totals["stranding"])
    if not totals["modules"]:
        return f"Nothing needs ordering: {fits}"
    order = f"Order {pluralize(totals['modules'], 'module')} for {pluralize(totals['cables'], 'cable')}"
    if summary["status"] == "converged" and summary["gap"] < 1e-5:
        proof = "No plan costs less."
    else:
        gap = "" if summary["gap"] is None else f", a gap of {percent(summary['gap'])}"
        proof = f"No plan costs under {money(summary['bound'])}{gap}."
        proof += " A longer --time-limit may narrow it." * (summary["status"] == "time-limit")
    return f"{order}, at a cost of {money(summary['value'])}. Then {fits} {proof}"


def cut_off_warnings(cases: Mapping[str, Column], unit: str | None) -> list[str]:
    """Name the failures that cut off demand, the worst first."""
    lost = np.argsort(-cases["cut_off"], kind="stable")[: np.count_nonzero(cases["cut_off"])]
    if not (names := list(dict.fromkeys(cases["failure"][lost].tolist()))):
        return []
    most = traffic(float(cases["cut_off"][lost[0]]), unit)
    if "" in names:
        return [f"up to {most} of demand has no path, even with nothing down, and the plan leaves it out"]
    return [
        f"no module mends {pluralize(len(names), 'failure')}, where the network falls apart and up to {most}"
        f" has no path: {some_of(names, len(names), NAMED)}; list links that could be built, with capacity 0"
    ]
