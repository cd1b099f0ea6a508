"""What a plan says in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

from evenflow.studies.tune import ALL
from evenflow.studies.tune.bench import ROUNDING, Bench, Setup
from evenflow.studies.tune.planner import NEAR
from flowmodel.errors import pluralize, some_of
from flowmodel.model.network import Network
from flowmodel.number_text import fullness

CUT_OFF = "traffic that is cut off counts in no congestion"


def changes_text(totals: Mapping[str, Any]) -> str:
    counts = ((totals["policies"], "policy"), (totals["cables"], "weight"))
    return " and ".join(pluralize(*each) for each in counts if each[0]) or "none"


def plan_text(summary: Mapping[str, Any], network: Network) -> str:
    totals, before, value = summary["tune"], fullness(summary["before"]), fullness(summary["value"])
    subject = (
        "the congestion" if totals["cases"] == 1 else f"the worst congestion of {totals['cases']:,} cases"
    )
    if summary["value"] < summary["before"] * (1 - ROUNDING):
        text = f"Changing {changes_text(totals)} takes {subject} from {before} to {value}."
    else:
        text = f"No change was found that lowers {subject} from {before}."
        text += f" The plan changes {changes_text(totals)}." * bool(totals["set_aside"])
    if aside := totals["set_aside"]:
        text += (
            f" Beside {some_of(map(network.label, aside), len(aside), 2)}, which cannot be helped further,"
            f" the worst link goes from {fullness(totals['others_before'])}"
            f" to {fullness(totals['others_after'])}."
        )
    return f"{text} {_why_not_lower(summary)}"


def _why_not_lower(summary: Mapping[str, Any]) -> str:
    totals, settings = summary["tune"], summary["settings"]
    text = f"No routing gets under {fullness(summary['bound'])}"
    if summary["value"] <= summary["bound"] * (1 + 4 * NEAR):
        return f"{text}."
    if totals["interrupted"] or totals["timed_out"]:
        cause = "interrupted" if totals["interrupted"] else "ended by --time-limit"
        return f"{text}, and the search was {cause}."
    for option, count in (("max_policies", totals["policies"]), ("max_weights", totals["cables"])):
        if settings[option] != ALL and count == settings[option] > 0:
            return f"{text}; a higher --{option.replace('_', '-')} may come nearer."
    freedom = "splits demands freely" + " and routes each case anew" * (totals["cases"] > 1)
    return f"{text}, even if it {freedom}."


def plan_warnings(summary: Mapping[str, Any], bench: Bench, setup: Setup) -> Iterator[str]:
    if (worst := summary["tune"]["worst_step"]) > summary["before"] * (1 + ROUNDING):
        yield (
            f"no order was found in which every step is as good as today: one reaches {fullness(worst)};"
            " push the steps around it together, or at a quiet hour"
        )
    if cutting := [bench.cases.failures[each].name for each in sorted(bench.cutting)]:
        yield (
            f"{CUT_OFF}, and no plan can carry it; it is so in"
            f" {pluralize(len(cutting), 'failure')}: {some_of(cutting, len(cutting))}"
        )
    if bench.network.weight is None and (setup.weights != bench.today.weights).any():
        yield "the network has no weights, so each is taken as 1; give the routers' own with --weights"
