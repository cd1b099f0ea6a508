"""The page's contents as data, and the one HTML file that holds them with the script that draws them."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import resources, util
from pathlib import Path
from typing import Any, NamedTuple

from coordinator.objectives.figures import Figure
from coordinator.objectives.reporting import report_of
from coordinator.objectives.validation import takes
from evenflow.reports.charts import Faults, of_routing, rounds_clock, through_time
from evenflow.reports.detail import detail, places
from evenflow.reports.layout import even_positions, positions
from evenflow.reports.network_map import network_map
from evenflow.reports.recoveries import recoveries
from evenflow.reports.studies import (
    OWN_CASES,
    TITLES,
    study_charts,
    study_figures,
    study_table,
    upgrade_table,
    worst_case,
)
from evenflow.reports.wording import effort_text, fault_text, option_text
from flowmodel.arrays import Floats
from flowmodel.errors import flag
from flowmodel.model.network import Network
from flowmodel.model.paths import paths_from
from flowmodel.results.folder import ECMP_FLOW
from flowmodel.results.result import Outcome

Contents = dict[str, Any]
MOST_FAULT_ROWS, MOST_CLASS_MAPS = 200, 8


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
        ecmp = replace(outcome, paths=paths_from([]), by_link={}, stated_loads=outcome.by_link[ECMP_FLOW])
        return [
            {"name": name or "Optimized", "note": name},
            other_case("ECMP", "All demand on shortest paths", ecmp, layouts),
        ]
    cases = [{"name": name or "All", "note": name}]
    for row in [row for row in outcome.summary.get("classes", ()) if row["class"]][:MOST_CLASS_MAPS]:
        volumes = outcome.by_link[f"flow_{row['class']}"] * row["pce"]
        maps = map_contents(outcome.problem.network, outcome.loads, layouts, volumes)
        cases.append({"name": row["class"], "note": "Widths are of this class, and colours of all", **maps})
    return cases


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
    settings |= summary.get("experiment", {}).get("settings", {})
    flags = [(flag(name), option_text(value)) for name, value in settings.items()]
    return [*flags, *((name, summary[name]) for name in ("engine", "version") if summary.get(name))]


def fault_rows(faults: Faults) -> list[Sequence[str]]:
    return [
        (f"{f['at']:.2f} s", fault_text(f), "not yet" if f["recovery"] is None else f"{f['recovery']:.2f} s")
        for f in faults[-MOST_FAULT_ROWS:][::-1]
    ]


def figures(outcome: Outcome) -> dict[str, Figure]:
    network = outcome.problem.network
    charts = {figure["key"]: figure for figure in (*_timelines(outcome), *of_routing(outcome))}
    return {"network": network_map(network, positions(network), outcome.loads, _volumes(outcome)), **charts}


def _timelines(outcome: Outcome) -> list[Figure]:
    summary = outcome.summary
    return study_charts(outcome) or through_time(
        summary["objective"], outcome.metrics, summary["faults"], summary["settings"]["gap"]
    )


def report(outcome: Outcome) -> str:
    summary, layouts = outcome.summary, Layouts.of(outcome.problem.network)
    ending = report_of(summary["objective"]).ending(summary)
    subtitle = summary.get("study_text") or f"{ending} {effort_text(outcome)}"
    contents = {
        "title": f"{summary['objective']} by {summary['rule']}",
        "state": summary["status"],
        "subtitle": f"{summary.get('implausible') or ''} {subtitle}".lstrip(),
        "timelines": _timelines(outcome),
        "clock": None if "study" in summary else rounds_clock(outcome.metrics),
        "faults": fault_rows(summary["faults"]),
        "recoveries": recoveries(summary["faults"]),
        "routing": routing_contents(outcome, layouts),
        "detail": detail(outcome, layouts.usual),
    }
    if "study" not in summary:
        contents["cases"] = cases_of(outcome, layouts)
    return page(_of_study(outcome, contents, layouts) if summary.get("study") in TITLES else contents)


def _of_study(outcome: Outcome, contents: Contents, layouts: Layouts) -> Contents:
    """Return the contents of a study's report, given those of the one result that its folder holds."""
    study = outcome.summary["study"]
    routing = contents["routing"] | {
        "tiles": study_figures(outcome),
        "charts": [],
        "table": study_table(outcome),
    }
    contents = contents | {
        "title": TITLES[study],
        "state": "",
        "faults": [],
        "recoveries": None,
        "side_table": upgrade_table(outcome),
        "routing": routing,
    }
    if study not in OWN_CASES:
        return contents | {"routing": routing | {"map": None, "even": None}, "detail": None}
    cases = cases_of(outcome, layouts, OWN_CASES[study])
    if (worst := worst_case(outcome)) is not None:
        cases.insert(0, other_case("Worst case", outcome.summary[study]["worst_case"], worst, layouts))
    return contents | {"cases": cases}


def page(contents: Contents | None) -> str:
    """Return the HTML. With no contents it asks its server for them, and may make no other request."""
    scripts, hashes = _scripts()
    policy = f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; img-src data: blob:"
    data = json.dumps(contents, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    parts = {
        "POLICY": policy + "; connect-src 'self'" * (contents is None),
        "STYLE": _asset("page.css"),
        "SCRIPTS": f'<script type="application/json" id="contents">{data}</script>\n{scripts}',
    }
    pieces = _asset("page.html").split("@@")
    return "".join(parts[piece] if at % 2 else piece for at, piece in enumerate(pieces))


@cache
def _scripts() -> tuple[str, str]:
    """Return the scripts and their hashes. Plotly's is read as a file, since importing plotly is slow."""
    plotly = util.find_spec("plotly")
    assert plotly is not None
    library = (Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    sources = [
        library,
        "\n".join(_asset(f"{name}.js") for name in ("dom", "selection", "page", "actors", "live")),
    ]
    digests = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in sources)
    return "\n".join(f"<script>{s}</script>" for s in sources), " ".join(f"'sha256-{d}'" for d in digests)


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")
