"""The tables of a plan of upgrades."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from evenflow.studies.upgrade.offers import MODULE_COST, Offers
from flowmodel.arrays import Column, Floats
from flowmodel.formats.delays import read_delays
from flowmodel.model.problem import Problem
from flowmodel.number_text import unit_text
from flowmodel.results.tables import columns_of

if TYPE_CHECKING:
    from evenflow.studies.tables import Row, Table
    from evenflow.studies.upgrade.on_igp import Bought

COLUMNS = {
    **dict.fromkeys(("source", "target", "id"), ""),
    **{"modules": 0, "added": 0.0, "cost": 0.0, "failure": "", "matrix": "", "sizes": "", "link": 0},
    **{"capacity": 0.0, "case": 0.0},
}


def size_text(size: float) -> str:
    return f"{size:.12g}"


def upgrade_table(offers: Offers, bought: "Bought", cases: "Table") -> dict[str, Column]:
    """Return a row for each cable that gains modules, the dearest first."""
    network, costs, rows = offers.whole, (bought.counts * offers.costs).sum(axis=1), []
    added = offers.added(bought.counts)
    for cable in np.argsort(-costs, kind="stable")[: np.count_nonzero(costs)].tolist():
        link, case, counts = offers.cables[cable][0], bought.reasons.get(cable), bought.counts[cable]
        sizes = sorted(zip(offers.sizes[cable][counts > 0], counts[counts > 0], strict=True), reverse=True)
        cells = (
            *(network.nodes[network.tail[link]], network.nodes[network.head[link]], network.ids[link]),
            *(int(counts.sum()), added[cable], costs[cable]),
            *("" if case is None else cases[name][case] for name in ("failure", "matrix_name")),
            " + ".join(f"{count:.0f} x {size_text(size)}" for size, count in sizes),
            *(link, offers.installed[link] + added[cable], np.nan if case is None else case),
        )
        rows.append(dict(zip(COLUMNS, cells, strict=True)))
    return columns_of(rows, COLUMNS)


def network_table(given: Problem, offers: Offers, added: Floats) -> dict[str, Column]:
    """Return the links afterwards, in the same order. Two directions that are alike make one row."""
    rows, origin = list["Row"](), given.network.origin
    for link, row in enumerate(_directed_rows(given, offers, added)):
        back = row | {"source": row["target"], "target": row["source"]}
        if link and origin.rows[link - 1] == origin.rows[link] and rows[-1] == back:
            rows[-1]["directed"] = "false"
        else:
            rows.append(row)
    return columns_of(rows)


def _directed_rows(given: Problem, offers: Offers, added: Floats) -> Iterator["Row"]:
    timed = read_delays(given)
    network, origin, unit = timed.network, given.network.origin, timed.reading.delay_unit
    capacity = np.where(offers.cable_of < 0, network.without_maintenance.capacity, offers.installed)
    groups = [row.get("group") or "" for _, row in origin.listing.rows(["group"])] if origin.listing else []
    closed = (capacity == 0) & ~np.isin(np.arange(len(capacity)), origin.unbuilt)
    further = {
        "capacity_unit": [unit_text(origin.unit)] * len(capacity) if origin.unit else None,
        "status": np.where(closed, "down", "up").tolist() if closed.any() else None,
        **{name: network.columns.get(name) for name in ("weight", "preload")},
        f"delay ({unit})" if unit else "delay": network.columns.get("delay"),
        MODULE_COST: np.nan_to_num(offers.whole.columns[MODULE_COST], nan=1.0)
        if MODULE_COST in offers.whole.columns
        else None,
        "srlg": [str(groups[row]) for row in origin.rows] if any(groups) else None,
        "circuit": origin.circuits if any(origin.circuits) else None,
    }
    for link, gained in enumerate(offers.by_link(added)[: network.listed_links].tolist()):
        yield {
            "id": network.ids[link],
            "source": network.nodes[network.tail[link]],
            "target": network.nodes[network.head[link]],
            "capacity": capacity[link] + gained,
            "directed": "true",
            **{name: column[link] for name, column in further.items() if column is not None},
        }
