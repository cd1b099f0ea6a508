"""The page's contents as data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from coordinator.faults.recoveries import recoveries
from coordinator.objectives.figures import Figure
from coordinator.objectives.reporting import Listing, listing, report_of
from coordinator.objectives.validation import takes
from evenflow.reports.charts import Faults, of_routing, rounds_clock, through_time
from evenflow.reports.detail import class_detail, detail, places
from evenflow.reports.layout import even_positions, positions
from evenflow.reports.network_map import network_map
from evenflow.reports.page import Contents, page
from evenflow.reports.short_names import with_short_names
from evenflow.reports.wording import alert_text, effort_text, fault_text, option_text, overload_text
from evenflow.studies import study_of
from evenflow.studies.declaration import StudyKind
from evenflow.studies.fit_report import fit_chart, fit_listing, fit_tiles
from evenflow.studies.reporting import MOST_ROWS, breach_listing, caveat, follows_igp, shows_ecmp
from evenflow.studies.tables import Table
from flowmodel.arrays import Floats
from flowmodel.errors import flag
from flowmodel.model.network import Network
from flowmodel.model.paths import paths_from
from flowmodel.results.folder import (
    ECMP_FLOW,
)
from flowmodel.results.result import Outcome

MOST_FAULT_ROWS, MOST_BREACH_ROWS, MOST_CLASS_MAPS = 200, 500, 8


class Layouts(NamedTuple):
    """The nodes' places on the map, and on an even one if that differs."""

    usual: Floats
    even: Floats | None

    @staticmethod
    def of(network: Network) -> "Layouts":
        return Layouts(positions(network), even_positions(network))


def map_contents(
    network: Network, loads: Floats, layouts: Layouts, volumes: Floats | None = None
) -> Contents:
    even = None
    if layouts.even is not None:
        even = {"map": network_map(network, layouts.even, loads, volumes), **places(network, layouts.even)}
    return {"map": network_map(network, layouts.usual, loads, volumes), "even": even}


def maps_of(outcome: Outcome, layouts: Layouts) -> Contents:
    return map_contents(outcome.problem.network, outcome.loads, layouts, _volumes(outcome))


def _volumes(outcome: Outcome) -> Floats | None:
    return outcome.loads if report_of(outcome.summary["objective"]).roads else None


def other_case(name: str, note: str, outcome: Outcome, layouts: Layouts) -> Contents:
    """Return the map and the details of loads that have no paths, for the switch above the map."""
    pathless = detail(outcome, layouts.usual) | {"pathless": True}
    return {"name": name, "note": note, **maps_of(outcome, layouts), "detail": pathless}


def cases_of(outcome: Outcome, layouts: Layouts, name: str = "") -> list[Contents]:
    """Return the routing's own case, and then that of shortest paths or those of the vehicle classes."""
    if ECMP_FLOW in outcome.by_link:
        first = {
            "name": name or ("Today" if follows_igp(outcome) else "Optimized"),
            "note": name + caveat(outcome) * bool(name),
        }
        ecmp = _only_loads(outcome, outcome.problem.network.capacity, outcome.by_link[ECMP_FLOW])
        title, note = f"{name}, ECMP".lstrip(", "), "All demand on shortest paths"
        return [first, other_case(title, note, ecmp, layouts)] if shows_ecmp(outcome) else [first]
    cases: list[Contents] = [{"name": name or "All", "note": name}]
    for row in [row for row in outcome.summary.get("classes", ()) if row["class"]][:MOST_CLASS_MAPS]:
        volumes = outcome.by_link[f"flow_{row['class']}"] * row["pce"]
        maps = map_contents(outcome.problem.network, outcome.loads, layouts, volumes)
        note, own = (
            "Widths and paths are of this class, and colours of all",
            class_detail(outcome, row["class"]),
        )
        cases.append({"name": row["class"], "note": note, **maps, "detail": own})
    return cases


def _only_loads(outcome: Outcome, capacity: Floats, loads: Floats) -> Outcome:
    problem = replace(outcome.problem, network=replace(outcome.problem.network, capacity=capacity))
    return replace(outcome, problem=problem, paths=paths_from([]), by_link={}, stated_loads=loads)


def routing_contents(outcome: Outcome, layouts: Layouts) -> Contents:
    """Return the part of the page that changes only when the routing does."""
    summary, report = outcome.summary, report_of(outcome.summary["objective"])
    return {
        "tiles": report.key_figures(summary),
        "nodes": outcome.problem.network.nodes,
        **maps_of(outcome, layouts),
        "charts": of_routing(outcome),
        "table": report.table(outcome),
        "warnings": summary["warnings"],
        "settings": settings_rows(summary),
    }


def settings_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return every flag that the run could take, with its value, and the facts of how it ran."""
    settings = {**summary["settings"], "actors": summary["actors"]}
    settings = {
        name: value for name, value in settings.items() if takes(name, summary["objective"], summary["rule"])
    }
    settings |= summary.get(summary.get("study", ""), {}).get("settings", {})
    flags = [(flag(name), option_text(value)) for name, value in settings.items()]
    return [*flags, *((name, summary[name]) for name in ("engine", "version") if summary.get(name))]


def fault_tables(faults: Faults) -> list[Listing | None]:
    """Return the table of recoveries by kind, and that of the latest faults."""
    rows = [
        (f"{f['at']:.2f} s", fault_text(f), "not yet" if f["recovery"] is None else f"{f['recovery']:.2f} s")
        for f in faults[-MOST_FAULT_ROWS:][::-1]
    ]
    return [
        recoveries(faults),
        listing("Faults", ("At", "Fault", "Recovered in"), rows, [1]) if rows else None,
    ]


def figures(outcome: Outcome) -> dict[str, Figure]:
    network = outcome.problem.network
    charts = {figure["key"]: figure for figure in (*_timelines(outcome), *of_routing(outcome))}
    return {"network": network_map(network, positions(network), outcome.loads, _volumes(outcome)), **charts}


def _timelines(outcome: Outcome) -> list[Figure]:
    summary = outcome.summary
    if (study := study_of(summary)) is not None:
        return study.report.charts(outcome)
    if follows_igp(outcome):  # The record is of the search for the optimum.
        return []
    return through_time(summary["objective"], outcome.metrics, summary["faults"], summary["settings"]["gap"])


def report(outcome: Outcome, fit: Table | None = None) -> str:
    """`fit` puts counts beside the flows."""
    outcome = with_short_names(outcome)
    summary, layouts = outcome.summary, Layouts.of(outcome.problem.network)
    ending = report_of(summary["objective"]).ending(summary)
    subtitle = (
        summary.get("study_text") or f"{overload_text(outcome)} {ending} {effort_text(outcome)}".lstrip()
    )
    contents = {
        "title": "today's routing"
        if follows_igp(outcome)
        else f"{summary['objective']} by {summary['rule']}",
        "state": summary["status"],
        "network": summary.get("network"),
        "alert": alert_text(summary),
        "subtitle": subtitle,
        "timelines": _timelines(outcome),
        "clock": None if "study" in summary or follows_igp(outcome) else rounds_clock(outcome.metrics),
        "tables": [*fault_tables(summary["faults"]), breach_listing(outcome, MOST_BREACH_ROWS)],
        "routing": routing_contents(outcome, layouts),
        "detail": detail(outcome, layouts.usual),
    }
    if (study := study_of(summary)) is not None:
        contents = _of_study(study, outcome, contents, layouts)
    else:
        contents["cases"] = cases_of(outcome, layouts)
    return page(contents if fit is None else _with_fit(contents, fit, summary.get("unit")))


def _with_fit(contents: Contents, fit: Table, unit: str | None) -> Contents:
    routing = contents["routing"]
    routing = routing | {"tiles": [*fit_tiles(fit, unit), *routing["tiles"][:3]]}
    routing["charts"] = [fit_chart({"Modelled": fit}) | {"key": "counts", "leads": True}, *routing["charts"]]
    return contents | {"routing": routing, "tables": [*contents["tables"], fit_listing(fit, unit, MOST_ROWS)]}


def _of_study(study: StudyKind, outcome: Outcome, contents: Contents, layouts: Layouts) -> Contents:
    """Return the contents of a study's report, given those of the one result that its folder holds."""
    main, *further = study.report.listings(outcome)
    routing = contents["routing"] | {
        "tiles": study.report.key_figures(outcome),
        "charts": [],
        "table": main,
    }
    contents = contents | {
        "title": study.title,
        "state": "",
        "alert": " ".join(filter(None, [contents["alert"], study.report.alert(outcome)])),
        "timelines": [chart for chart in contents["timelines"] if not _is_blank(chart)],
        "tables": further,
        "routing": routing,
    }
    if not study.report.own_case:
        return contents | {"routing": routing | {"map": None, "even": None}, "detail": None}
    cases = [
        other_case(
            name, note, _only_loads(outcome, outcome.by_link[capacity], outcome.by_link[flow]), layouts
        )
        for name, note, capacity, flow in study.report.maps(outcome)
    ]
    own = "Last step" if outcome.summary[study.name].get("steps", 1) > 1 else study.report.own_case
    return contents | {"cases": [*cases, *cases_of(outcome, layouts, own)]}


def _is_blank(chart: Figure) -> bool:
    """Whether a chart has lines or points, and all of them are at 0."""
    return all(trace["type"] == "scatter" and not any(trace["y"]) for trace in chart["data"])
