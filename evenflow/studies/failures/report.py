"""The main figures, the charts and the tables of a study of failures."""

import numpy as np

from coordinator.objectives.certifier import INFEASIBLE
from coordinator.objectives.declaration import CONGESTION_COLUMN
from coordinator.objectives.figures import AS_PERCENT, GREEN, ORANGE, Figure, chart, level_line, line, safe
from coordinator.objectives.reporting import KeyFigure, Listing, listing
from evenflow.studies.failures import FAILURES, MATRICES
from evenflow.studies.failures.briefing import briefing
from evenflow.studies.reporting import (
    StudyReport,
    breach_listing,
    by_matrix,
    caveat,
    cut_off_alert,
    follows_igp,
    routing_name,
    rows_listing,
    shown_columns,
    shows_ecmp,
    spelling,
    worst_figure,
    worst_figures,
)
from evenflow.studies.tables import ROUNDING, Table, ranking_of
from flowmodel.arrays import Column
from flowmodel.errors import pluralize
from flowmodel.number_text import fullness, percent, traffic
from flowmodel.results.folder import WORST
from flowmodel.results.result import Outcome


def _is_series(outcome: Outcome) -> bool:
    return bool(outcome.summary["failures"].get("steps", 1) > 1)


def _cases(outcome: Outcome, table: Table, failure: str = "failure", matrix: str = "matrix") -> Column:
    """Name the case of each row."""
    names = np.where(table[failure] == "", "none", table[failure])
    return names + " at " + table[matrix] if _is_series(outcome) else names


def _key_figures(outcome: Outcome) -> list[KeyFigure]:
    table, ranking = outcome.tables[FAILURES.rows_file], ranking_of(outcome.summary["objective"])
    where = "after " + _cases(outcome, table)
    ecmp_where = "after " + _cases(outcome, table, matrix="ecmp_matrix") if "ecmp" in table else where
    remark = f"{ranking.label.lower()} with no failure"
    remark += (", at the last step" if ranking.beside_congestion else ", at its peak") * _is_series(outcome)
    return [
        *worst_figures(outcome, table, where, ecmp_where),
        worst_figure(outcome, "Most cut off", table, "cut_off", "after " + table["failure"]),
        KeyFigure("Intact", spelling(outcome, ranking.column)(_intact(outcome)), remark + caveat(outcome)),
    ]


def _intact(outcome: Outcome) -> float:
    summary, ranking = outcome.summary, ranking_of(outcome.summary["objective"])
    own = (
        summary
        if ranking.beside_congestion
        else {CONGESTION_COLUMN: summary["failures"].get("intact_congestion")}
    )
    return np.nan if summary["status"] == INFEASIBLE else own.get(ranking.column) or summary["value"]


def _charts(outcome: Outcome) -> list[Figure]:
    table, ranking = outcome.tables[FAILURES.rows_file], ranking_of(outcome.summary["objective"])
    at, names = table["rank"], {"hovertext": [safe(name) for name in table["failure"]], "mode": "markers"}
    traces = {
        column: [line(routing_name(outcome), at, table[column]) | names]
        for column in (ranking.column, CONGESTION_COLUMN)
    }
    hollow, across = {"marker": {"size": 6, "symbol": "diamond-open"}}, "failures, by rank"
    if shows_ecmp(outcome):
        traces[CONGESTION_COLUMN].append(line("ECMP", at, table["ecmp"], ORANGE) | names | hollow)
    if follows_igp(outcome):
        traces[CONGESTION_COLUMN].append(line("Bound", at, table["bound"], GREEN) | names | hollow)
    traces[ranking.column].append(level_line("Intact", at[[0, -1]], _intact(outcome)))
    title = "Congestion after each failure"
    charts = [chart("failures", title, traces[CONGESTION_COLUMN], across, rangemode="tozero", **AS_PERCENT)]
    if ranking.beside_congestion:
        charts.insert(
            0, chart("value", f"{ranking.label} after each failure", traces[ranking.column], across)
        )
    if _is_series(outcome):
        charts.append(_hours(outcome))
    stranded = [line("Stranded", at, table["stranded"]) | names]
    title = "Stranded demand" + f", in {outcome.summary.get('unit')}" * bool(outcome.summary.get("unit"))
    return [*charts, chart("stranded", title, stranded, across, rangemode="tozero")]


def _hours(outcome: Outcome) -> Figure:
    table, limit = outcome.tables[MATRICES], outcome.summary["failures"]["max_utilization"]
    at, names = table["step"], {"hovertext": [safe(name) for name in table["matrix"]]}
    traces = [line(routing_name(outcome), at, table["congestion"]) | names]
    traces += [line("ECMP", at, table["ecmp"], ORANGE) | names] if shows_ecmp(outcome) else []
    traces += [line("Intact", at, table["intact"], GREEN) | names, level_line("Limit", at[[0, -1]], limit)]
    figure = chart("hours", "The worst failure at each step", traces, "", rangemode="tozero", **AS_PERCENT)
    return by_matrix(figure, table, "congestion")


def _tables(outcome: Outcome, most: int) -> list[Listing | None]:
    table = outcome.tables[FAILURES.rows_file]
    wanted = [
        "rank",
        "failure",
        "congestion",
        *["matrix"] * _is_series(outcome),
        *["optimum"] * follows_igp(outcome),
    ]
    wanted += ["ecmp", *["ecmp_matrix"] * (_is_series(outcome) and shows_ecmp(outcome))]
    names = shown_columns(outcome, table, [*wanted, "stranded", "moved", "breaches"])
    # Failures that cut off demand rank first, and must not crowd out the fullest.
    fullest = [int(table[name].argmax()) for name in (CONGESTION_COLUMN, "ecmp") if name in table]
    rows = np.union1d(np.arange(min(len(table["rank"]), most)), fullest)
    main = rows_listing(outcome, FAILURES.rows_file, names, rows)
    return [main, _upgrades(outcome, most), breach_listing(outcome, most)]


def _upgrades(outcome: Outcome, most: int) -> Listing | None:
    """List the links that some case fills beyond the limit, the fullest first. Each figure names its case."""
    if (table := outcome.tables.get(WORST)) is None:
        return None
    limit, unit = outcome.summary["failures"]["max_utilization"], outcome.summary.get("unit")
    is_over = table["utilization"] > limit * (1 + ROUNDING)
    title, listed = (
        f"Upgrades: {pluralize(int(is_over.sum()), 'directed link')} beyond {percent(limit)}",
        is_over,
    )
    columns: dict[str, Column | list[str]] = {
        "Link": table["id"],
        "Direction": table["source"] + " > " + table["target"],
        "Failure": _cases(outcome, table),
        "Worst": [fullness(each) for each in table["utilization"]],
        "Capacity": [traffic(each, unit) for each in table["capacity"]],
        "Needed": [traffic(each, unit) for each in table["needed_capacity"]],
    }
    keys = [-table["utilization"] * is_over]
    if follows_igp(outcome):
        title += " under today's routing"
    elif "ecmp_utilization" in table:
        listed = is_over | (on_ecmp := table["ecmp_utilization"] > limit * (1 + ROUNDING))
        title += f" if re-optimized, and {on_ecmp.sum():,} on shortest paths"
        columns["ECMP"] = [fullness(each) for each in table["ecmp_utilization"]]
        columns["ECMP's failure"] = _cases(outcome, table, "ecmp_failure", "ecmp_matrix")
        keys.insert(0, -table["ecmp_utilization"])
    links = [link for link in np.lexsort(keys) if listed[link]]
    title += f"; the fullest {most:,} of {WORST}" if len(links) > most else f"; see {WORST}"
    rows = [[column[link] for column in columns.values()] for link in links[:most]]
    return listing(title, list(columns), rows, [0, 1, 2, 7]) if rows else None


def _alert(outcome: Outcome) -> str:
    table = outcome.tables[FAILURES.rows_file]
    return cut_off_alert(outcome, table["stranded"], lambda row: f"after {table['failure'][row]}", "failure")


REPORT = StudyReport(_key_figures, _charts, _tables, "Intact", "failure", alert=_alert, briefing=briefing)
