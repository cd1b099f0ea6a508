"""Summing up how long a run, or many runs, took to recover from each kind of fault."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.objectives.reporting import Listing, listing
from flowmodel.arrays import Column, Flags
from flowmodel.results.tables import fault_table

HEADER = ("Recovered", "Median", "Slowest", "Steps")


def recovery_cells(faults: Mapping[str, Column], chosen: Flags) -> list[str]:
    """Return the cells under HEADER for the chosen rows of faults.csv. Steps are the median's."""
    healed = chosen & np.isfinite(faults["recovery"])
    seconds, steps = faults["recovery"][healed], faults["steps"][healed & np.isfinite(faults["steps"])]
    times = [f"{np.median(seconds):.2f} s", f"{seconds.max():.2f} s"] if len(seconds) else ["", ""]
    return [f"{healed.sum():,} of {chosen.sum():,}", *times, f"{np.median(steps):,.0f}" if len(steps) else ""]


def recoveries(records: Sequence[Mapping[str, Any]]) -> Listing | None:
    faults = fault_table(records)
    rows = [[kind, *recovery_cells(faults, faults["kind"] == kind)] for kind in sorted(set(faults["kind"]))]
    return listing("Recoveries", ("Fault", *HEADER), rows, [0]) if rows else None
