"""The page's contents as data, and the one HTML file that holds them with the script that draws them."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources, util
from pathlib import Path
from typing import Any

from coordinator.objectives.figures import Figure
from coordinator.objectives.options import given_in
from coordinator.objectives.reporting import report_of
from coordinator.objectives.validation import rule_options, takes
from evenflow.report.charts import Faults, of_routing, through_time
from evenflow.report.detail import detail
from evenflow.report.layout import positions
from evenflow.report.network_map import network_map
from evenflow.report.studies import study_charts, study_table
from evenflow.report.wording import effort_text, fault_text, option_flag, option_text
from flowmodel.arrays import Floats
from flowmodel.results.result import Outcome

Contents = dict[str, Any]
MOST_FAULT_ROWS = 200


def routing_contents(outcome: Outcome, place: Floats) -> Contents:
    """Return the part of the page that changes only when the routing does."""
    summary = outcome.summary
    return {
        "tiles": report_of(summary["objective"]).key_figures(summary),
        "nodes": outcome.problem.network.nodes,
        "map": network_map(outcome.problem.network, place, outcome.loads),
        "charts": of_routing(outcome),
        "warnings": summary["warnings"],
        "settings": settings_rows(summary),
    }


def settings_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the flags that bear on the result, with their values."""
    declared = rule_options()
    return [
        (option_flag(name), "" if value is True else option_text(value))
        for name, value in given_in(summary["settings"]).items()
        if takes(name, summary["objective"], summary["rule"]) and (value or name not in declared)
    ]


def fault_rows(faults: Faults) -> list[Sequence[str]]:
    return [
        (f"{f['at']:.2f} s", fault_text(f), "not yet" if f["recovery"] is None else f"{f['recovery']:.2f} s")
        for f in faults[-MOST_FAULT_ROWS:][::-1]
    ]


def figures(outcome: Outcome) -> dict[str, Figure]:
    network = outcome.problem.network
    charts = {figure["key"]: figure for figure in (*_timelines(outcome), *of_routing(outcome))}
    return {"network": network_map(network, positions(network), outcome.loads), **charts}


def _timelines(outcome: Outcome) -> list[Figure]:
    summary = outcome.summary
    return study_charts(outcome) or through_time(
        summary["objective"], outcome.metrics, summary["faults"], summary["settings"]["gap"]
    )


def report(outcome: Outcome) -> str:
    summary, place = outcome.summary, positions(outcome.problem.network)
    ending = report_of(summary["objective"]).ending(summary)
    subtitle = summary.get("study_text") or f"{ending} {effort_text(outcome)}"
    return page(
        {
            "title": f"{summary['objective']} by {summary['rule']}",
            "state": summary["status"],
            "subtitle": f"{summary.get('implausible') or ''} {subtitle}".lstrip(),
            "timelines": _timelines(outcome),
            "faults": fault_rows(summary["faults"]),
            "routing": routing_contents(outcome, place),
            "detail": detail(outcome, place),
            "table": study_table(outcome),
        }
    )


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
    sources = [library, "\n".join(_asset(f"{name}.js") for name in ("dom", "selection", "page", "live"))]
    digests = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in sources)
    return "\n".join(f"<script>{s}</script>" for s in sources), " ".join(f"'sha256-{d}'" for d in digests)


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")
