"""The key figures of a result for least congestion."""

from coordinator.objectives.options import PATH_OPTIONS
from coordinator.objectives.reporting import Endings, KeyFigure, Report, Summary, Timeline, usual_endings
from flowmodel.errors import pluralize
from flowmodel.number_text import fullness, gap_text, percent
from flowmodel.results.folder import POLICIES


def _key_figures(summary: Summary) -> list[KeyFigure]:
    value, bound, gap, ecmp = (summary[key] for key in ("value", "bound", "gap", "ecmp"))
    limited = summary.get("restricted") or any(summary["settings"].get(name) for name in PATH_OPTIONS)
    metric = f" by {summary['ecmp_by']}" if "ecmp_by" in summary else ""
    ratio = f": {ecmp / value:.2f} times as high" if value else ""
    baseline = KeyFigure("ECMP", fullness(ecmp), f"shortest paths{metric}{ratio}")
    if "optimum" in summary:
        steered = f", with {pluralize(summary['steered'], 'demand')} steered" * bool(summary["steered"])
        return [
            KeyFigure("Congestion", fullness(value), f"the busiest link, on shortest paths{metric}{steered}"),
            *[baseline._replace(remark="without the policies")] * bool(steered),
            KeyFigure("Optimum", fullness(summary["optimum"]), "if re-optimized"),
            KeyFigure("Bound", fullness(bound), "no routing does better"),
        ]
    rows = [KeyFigure("Congestion", fullness(value), "the busiest link's utilization, if re-optimized")]
    if "steered" in summary:
        most = pluralize(summary["settings"]["max_segments"], "segment")
        rows.append(KeyFigure("Policies", f"{summary['steered']:,}", f"of at most {most}, in {POLICIES}"))
    if before := summary.get("unrounded"):
        rows.append(KeyFigure("Unrounded", fullness(before), f"rounding costs {percent(value / before - 1)}"))
    best = KeyFigure(
        "Bound", fullness(bound), f"no {'allowed ' * limited}routing does better: {gap_text(gap)}"
    )
    return [*rows, best, baseline]


def _endings(summary: Summary) -> Endings:
    usual = usual_endings(summary)
    if "steered" in summary:
        return usual._replace(
            rested="Rested: no demand finds a better list of waypoints. The bound may be out of reach, since"
            " it lets a demand split freely; more --max-segments, or evenflow tune, may come nearer."
        )
    if "unrounded" not in summary:
        return usual
    if summary["settings"]["gap"] is None:
        return Endings("the optimum", "Converged, and then rounded.", "Stalled, and then rounded.")
    remedy = "allow more paths or finer splits, or a wider --gap"
    return usual._replace(stalled=f"The rounded splits miss {usual.target}; {remedy}.")


def _remarks(summary: Summary) -> list[str]:
    if summary["value"] <= 1:
        return []
    return [f"This routing overloads the network: {percent(1 / summary['value'])} of the traffic would fit."]


OF_GREEDY = (
    Timeline("log-potential", "The paper's potential, ln Φ", {"log_potential": "ln Φ"}),
    Timeline("mu", "The prices' scale μ", {"mu": "μ"}),
    Timeline("phase", "Phase", {"phase": "Phase"}),
)
REPORT = Report(_key_figures, timelines=OF_GREEDY, endings=_endings, remarks=_remarks, limit=1.0)
