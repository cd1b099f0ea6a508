"""What a result says of its priorities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coordinator.objectives.reporting import Listing, Summary, listing
from flowmodel.arrays import Column, sum_by
from flowmodel.model.demands import Demands
from flowmodel.model.priorities import priorities_of, tiers_of
from flowmodel.number_text import amount, finite, percent, traffic
from flowmodel.results.result import Outcome


def priority_column(demands: Demands) -> dict[str, Column]:
    """Return the column of commodities.csv, if the demands have priorities."""
    priorities = priorities_of(demands)
    return {"priority": np.array(priorities, np.int64)[tiers_of(demands)]} if priorities else {}


def priority_rows(
    demands: Demands, figures: Sequence[tuple[float, float | None, float]]
) -> list[dict[str, Any]]:
    """Return the summary's `priorities`, given the value, the bound and the gap of each."""
    offered = sum_by(tiers_of(demands), demands.amount, len(figures)).tolist()
    return [
        {"priority": priority, "offered": wanted, "value": value, "bound": bound, "gap": finite(gap)}
        for priority, wanted, (value, bound, gap) in zip(
            priorities_of(demands), offered, figures, strict=True
        )
    ]


def priority_table(outcome: Outcome) -> Listing | None:
    rows = [
        (str(row["priority"]), amount(row["offered"]), amount(row["value"]), _share(row), _gap(row))
        for row in outcome.summary.get("priorities", ())
    ]
    return (
        listing("Priorities", ("Priority", "Offered", "Carried", "Share", "Gap"), rows, ()) if rows else None
    )


def priority_remarks(summary: Summary) -> list[str]:
    unit = summary.get("unit")
    return [
        f"Priority {row['priority']} gets {traffic(row['value'], unit)} of {traffic(row['offered'], unit)},"
        f" at a gap of {_gap(row)}."
        for row in summary.get("priorities", ())
    ]


def _share(row: Summary) -> str:
    return percent(row["value"] / row["offered"]) if row["offered"] else ""


def _gap(row: Summary) -> str:
    return "infinity" if row["gap"] is None else percent(row["gap"])
