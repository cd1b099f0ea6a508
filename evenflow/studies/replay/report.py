"""The main figures, the charts and the tables of a replay."""

import numpy as np

from coordinator.objectives.declaration import CONGESTION_COLUMN
from coordinator.objectives.figures import AS_PERCENT, BLUE, GREEN, ORANGE, Figure, chart, line, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.replay import REPLAY
from evenflow.studies.replay.briefing import briefing
from evenflow.studies.reporting import (
    StudyReport,
    breach_listing,
    by_matrix,
    caveat,
    cut_off_alert,
    follows_igp,
    rows_listing,
    shown_columns,
    shows_ecmp,
    spelling,
    worst_figures,
)
from evenflow.studies.tables import ranking_of
from flowmodel.number_text import fullness, percent, traffic
from flowmodel.results.folder import PEAKS
from flowmodel.results.result import Outcome

SHOWN = ("step", "matrix", "congestion", "busiest", "bound", "ecmp", "moved", "breaches")


def _key_figures(outcome: Outcome) -> list[KeyFigure]:
    table, ranking = outcome.tables[REPLAY.rows_file], ranking_of(outcome.summary["objective"])
    own, when = table[ranking.column], "at " + table["matrix"]
    where = (
        "on " + table[name] + " " + when if name in table else when for name in ("busiest", "ecmp_busiest")
    )
    median = spelling(outcome, ranking.column)(float(np.sort(own)[(len(own) - 1) // 2]))
    remark = f"{ranking.label.lower()} of all steps{caveat(outcome)}"
    return [*worst_figures(outcome, table, *where), KeyFigure("Median", median, remark)]


def _charts(outcome: Outcome) -> list[Figure]:
    table, ranking = outcome.tables[REPLAY.rows_file], ranking_of(outcome.summary["objective"])
    at, names = table["step"], {"hovertext": [safe(name) for name in table["matrix"]]}
    own = "If re-optimized" if caveat(outcome) else "Congestion"
    columns = (("ECMP", "ecmp", ORANGE), ("Bound", "bound", GREEN), (own, CONGESTION_COLUMN, BLUE))
    shown = shown_columns(outcome, table, SHOWN)
    traces = [
        line(name, at, table[column], colour) | names for name, column, colour in columns if column in shown
    ]
    figure = chart("replay", "Congestion at each step", traces, "", rangemode="tozero", **AS_PERCENT)
    charts = [by_matrix(figure, table, CONGESTION_COLUMN)]
    if ranking.beside_congestion:
        value = [line(ranking.label, at, table[ranking.column]) | names]
        figure = chart("value", f"{ranking.label} at each step", value, "", rangemode="tozero")
        charts.insert(0, by_matrix(figure, table, ranking.column, ranking.sign))
    if "moved" in shown:
        moved = [line("Moved", at, table["moved"]) | names]
        charts.append(by_matrix(chart("moved", "Traffic moved", moved, "", **AS_PERCENT), table))
    return charts


def _tables(outcome: Outcome, most: int) -> list[Listing | None]:
    table, ranking = outcome.tables[REPLAY.rows_file], ranking_of(outcome.summary["objective"])
    count, own = len(table["step"]), np.nan_to_num(ranking.sign * table[ranking.column], nan=np.inf)
    peaks = [own.argmax(), *(table[name].argmax() for name in (CONGESTION_COLUMN, "ecmp") if name in table)]
    rows = np.union1d(np.linspace(0, count - 1, min(count, most)).astype(int), peaks)
    main = rows_listing(outcome, REPLAY.rows_file, shown_columns(outcome, table, SHOWN), rows)
    main["marks"] = {int(np.searchsorted(rows, peaks[0])): "worst"}
    return [main, _peaks(outcome, most), breach_listing(outcome, most)]


def _peaks(outcome: Outcome, most: int) -> Listing | None:
    if (table := outcome.tables.get(PEAKS)) is None:
        return None
    unit, limit = outcome.summary.get("unit"), outcome.summary["replay"]["max_utilization"]
    with_ecmp = shows_ecmp(outcome) and not follows_igp(outcome)
    rows = [
        [
            f"{table['source'][link]} > {table['target'][link]} ({table['id'][link]})",
            table["at"][link],
            *(fullness(table[name][link]) for name in ("peak", "p95")),
            f"{table['steps_over'][link]:,}",
            f"{table['demand_1'][link]}, {traffic(table['flow_1'][link], unit)}"
            if table["demand_1"][link]
            else "",
            *([fullness(table["ecmp_peak"][link])] if with_ecmp else []),
        ]
        for link in np.argsort(-table["peak"], kind="stable")[:most]
    ]
    header = [
        "Link",
        "At",
        "Peak",
        "p95",
        f"Over {percent(limit)}",
        "Largest demand",
        *["ECMP's peak"] * with_ecmp,
    ]
    title = f"Peaks{caveat(outcome)}: {len(rows):,} of the {len(table['peak']):,} directed links of {PEAKS}"
    return listing(title, header, rows, [0, 1, 5])


def _alert(outcome: Outcome) -> str:
    table = outcome.tables[REPLAY.rows_file]
    return cut_off_alert(outcome, table["unroutable"], lambda row: f"at {table['matrix'][row]}", "step")


REPORT = StudyReport(_key_figures, _charts, _tables, "Last step", "matrix", alert=_alert, briefing=briefing)
