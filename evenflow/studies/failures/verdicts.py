"""What a study of failures comes to, in words, and the matrices under which the network is safe."""

from collections.abc import Sequence
from itertools import groupby

from evenflow.studies.declaration import Totals
from evenflow.studies.tables import Row, Table, count_over
from flowmodel.errors import pluralize, some_of
from flowmodel.model.origin import Maintenance
from flowmodel.number_text import fullness, percent
from flowmodel.results.folder import BREACHES
from flowmodel.results.tables import columns_of


def verdict(totals: Totals, rows: Sequence[Row], igp: bool) -> str:
    limit, steps = totals["max_utilization"], totals["steps"]
    overload = "overload a link" if limit == 1 else f"fill a link beyond {percent(limit)}"
    counts = (
        f"Of {pluralize(len(rows), 'failure')}{f' under {steps:,} matrices' * (steps > 1)},"
        f" {totals['stranding']:,} cut off some demand, and {totals['overloading']:,} {overload}"
    )
    peak = f"Congestion reaches {fullness(totals['worst_congestion'])}"
    intact = f"against {fullness(totals['intact_congestion'])} intact"
    if igp:
        bound = fullness(max(row["bound"] for row in rows))
        count = count_over(rows, "bound", limit)
        hopeless = f"; at least {count:,} would under any routing" * bool(count)
        text = (
            f"{counts} under today's routing{hopeless}."
            f" {peak}, {intact}, and no routing keeps it under {bound}."
        )
    elif "worst_ecmp" in totals:
        text = (
            f"{counts} if re-optimized; on shortest paths, {totals['ecmp_overloading']:,} do."
            f" {peak} if re-optimized, {intact}, and {fullness(totals['worst_ecmp'])} on shortest paths."
        )
    else:
        text = f"{counts}. {peak}, {intact}."
    if "breaching" in totals:
        text += f" After {totals['breaching']:,}, some demand is over its limit on delay; see {BREACHES}."
    if totals["overloading"] and (igp or "worst_ecmp" in totals):
        text += " For the cheapest modules that mend the overloads, run evenflow upgrade."
    return text


def safe_hours(
    by_failure: Sequence[Sequence[Row]], limit: float, maintenance: Maintenance | None, igp: bool
) -> tuple[Table, str]:
    """Return matrices.csv, and a sentence on it. `by_failure` begins with the rows of the intact network.

    A matrix is safe if no case of it is over the limit, or cuts off demand because of the maintenance.
    """
    rows = []
    for cases in zip(*by_failure, strict=True):
        worst, exposed = (
            max(cases, key=lambda row: row["congestion"]),
            max(r.get("exposed", 0.0) for r in cases),
        )
        row = {"step": worst["step"], "matrix": worst["matrix"], "intact": cases[0]["congestion"]}
        row |= {"congestion": worst["congestion"], "failure": worst["failure"], "exposed": exposed}
        row |= {"overloading": count_over(cases[1:], "congestion", limit)}
        row |= {"safe": int(not (exposed or count_over(cases, "congestion", limit)))}
        if "ecmp" in worst:
            row |= {"ecmp": max(each["ecmp"] for each in cases)}
            row |= {"ecmp_safe": int(not (exposed or count_over(cases, "ecmp", limit)))}
        rows.append(row)
    subject = f"Every case stays within {percent(limit)}"
    if maintenance is not None:
        names = some_of(maintenance.names, len(maintenance.names))
        subject = f"With {names}, the network is safe against one more failure"
    text = f" {subject} in {_when(rows, 'safe')}"
    if not igp and "ecmp" in rows[0]:
        text += f" if re-optimized; on shortest paths, in {_when(rows, 'ecmp_safe')}"
    if any(row.get("exposed") for row in by_failure[0]):
        text += ". The maintenance itself cuts off demand"
    elif cutting := [own[0]["failure"] for own in by_failure if any(row.get("exposed") for row in own)]:
        text += f". Demand that would otherwise keep a path is cut off by {some_of(cutting, len(cutting), 3)}"
    return columns_of(rows), f"{text}."


def _when(rows: Sequence[Row], column: str) -> str:
    runs = [[row["matrix"] for row in run] for safe, run in groupby(rows, lambda row: row[column]) if safe]
    count = sum(map(len, runs))
    spans = (run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
    listed = f" ({some_of(spans, len(runs), 4)})" if 0 < count < len(rows) else ""
    return f"{count:,} of {len(rows):,} {'matrix' if len(rows) == 1 else 'matrices'}{listed}"
