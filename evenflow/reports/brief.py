"""The brief: one printable page from any results, studies and comparisons of one network."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import PurePath

from jinja2 import Environment, StrictUndefined

from evenflow.reports.brief_map import drawing
from evenflow.reports.page import asset
from evenflow.reports.short_names import with_short_names
from evenflow.reports.wording import networks_text
from evenflow.studies import study_of
from evenflow.studies.briefing import IN_PASSING, MOST_RISKS, Action, Briefing, Risk, of_result, whole_percent
from evenflow.studies.comparison import Comparison
from evenflow.studies.upgrade.wording import money
from flowmodel.errors import InputError, capitalized, pluralize, printable, shortened
from flowmodel.results.folder import SOUND
from flowmodel.results.result import Outcome

MOST_ACTIONS, MOST_CLAUSES = 6, 3
LONGEST_CELL, LONGEST_SENTENCE = 84, 320
"""Longer texts are cut, so that the brief keeps to one page."""
COMPARED = {
    "congestion": "the busiest link's load",
    "vehicle_time": "the time on the road",
    "routed": "the traffic carried",
}


def brief(sources: Mapping[str, Outcome | Comparison], currency: str = "") -> str:
    """Return the HTML. Each source is named by its folder."""
    briefings = {name: _briefing_of(source) for name, source in sources.items()}
    _check_one_network(briefings)
    parts, price = list(briefings.values()), partial(_price, currency=currency)
    outcomes = {
        name: each.results[1] if isinstance(each, Comparison) else each for name, each in sources.items()
    }
    risks, actions = _largest_risks(parts), _shown_actions(parts)
    view = max((part.view for part in parts), key=lambda each: each.rank)
    clauses = [part.advice.replace("{cost}", price(_cost(part.actions))) for part in parts if part.advice]
    sentences = (
        max((part.today for part in parts), key=lambda each: each[0])[1],
        next((part.danger for part in parts if part.danger), _first_risk(risks)),
        "; ".join(clauses[:MOST_CLAUSES]) or "No changes or upgrades were studied",
    )
    short = [name for name, each in outcomes.items() if each.summary.get("status", SOUND[0]) not in SOUND]
    notes = [
        f"Made by evenflow from these folders: {', '.join(PurePath(name).name or name for name in sources)}."
    ]
    notes += ["Each plan starts from today's network, without the others."] * (
        sum(bool(p.actions) for p in parts) > 1
    )
    notes += [f"The search stopped short of its target in {', '.join(short)}."] * bool(short)
    doubts = [each.summary["implausible"] for each in outcomes.values() if each.summary.get("implausible")]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "cell": partial(_cut, most=LONGEST_CELL),
        "sentence": partial(_cut, most=LONGEST_SENTENCE),
    }
    return environment.from_string(asset("brief.html")).render(
        network=networks_text(each.summary for each in outcomes.values()) or "The network",
        alert=doubts[0] if doubts else "",
        sentences=[f"{capitalized(text)}." for text in sentences],
        caption=view.caption,
        map=drawing(
            view, [risk.ends for risk in risks], [each.ends for part in parts for each in part.actions]
        ),
        risks=[(risk.when, risk.effect, _share(risk), risk.loses_demand or risk.share > 1) for risk in risks],
        actions=[(each.what, each.effect, price(each.cost)) for each in actions],
        total=price(_cost(actions)) if sum(_cost(part.actions) is not None for part in parts) == 1 else "",
        notes=" ".join(notes),
    )


def _briefing_of(source: Outcome | Comparison) -> Briefing:
    if isinstance(source, Comparison):
        return _of_comparison(source)
    study = study_of(source.summary)
    if study is not None and study.report.briefing is not None:
        return study.report.briefing(with_short_names(source))
    return of_result(source)


def _of_comparison(comparison: Comparison) -> Briefing:
    """The base is the network as it is, and the scenario a change to it."""
    totals = {row["figure"]: row for row in comparison.summary["totals"] if row["change"]}
    changes = [
        f"{what} by {totals[name]['change'] / totals[name]['a']:+.1%}"
        for name, what in COMPARED.items()
        if name in totals and totals[name]["a"]
    ]
    changes += (
        [f"the tolls taken by {totals['toll_revenue']['change']:+,.0f}"] if "toll_revenue" in totals else []
    )
    listed = " and ".join(filter(None, [", ".join(changes[:-1]), *changes[-1:]])) or "none of the totals"
    advice = f"the scenario {PurePath(comparison.summary['b']).name} changes {listed}"
    return of_result(comparison.results[0], IN_PASSING)._replace(advice=advice)


def _check_one_network(briefings: Mapping[str, Briefing]) -> None:
    (first, nodes), *others = ((name, set(part.view.network.nodes)) for name, part in briefings.items())
    for name, own in others:
        if 2 * len(nodes & own) <= min(len(nodes), len(own)):
            raise InputError(f"{first} and {name} are of different networks; make a brief of each")


def _largest_risks(parts: Sequence[Briefing]) -> list[Risk]:
    """Demand that has no path comes first, in the order in which it is given."""
    worst = dict[str, Risk]()
    every = (risk for part in parts for risk in part.risks)
    for risk in sorted(every, key=lambda risk: -math.inf if risk.loses_demand else -risk.share):
        worst.setdefault(risk.subject, risk)
    return list(worst.values())[:MOST_RISKS]


def _first_risk(risks: Sequence[Risk]) -> str:
    if not risks:
        return "No study of failures is part of this brief"
    return f"No study of failures is part of this brief, and the largest risk seen is that {risks[0].effect}"


def _share(risk: Risk) -> str:
    if math.isnan(risk.share):
        return "cut off"
    return f"{whole_percent(risk.share)} {'lost' if risk.loses_demand else 'full'}"


def _shown_actions(parts: Sequence[Briefing]) -> list[Action]:
    """Share the rows among the plans. The last row of a plan that is too long stands for all the rest."""
    plans, shown = (
        sorted((part.actions for part in parts if part.actions), key=len)[:MOST_ACTIONS],
        list[Action](),
    )
    for done, plan in enumerate(plans):
        room = (MOST_ACTIONS - len(shown)) // (len(plans) - done)
        rest = plan[room - 1 :] if len(plan) > room else []
        more = Action(f"{pluralize(len(rest), 'further step')} of this plan", "", _cost(rest))
        shown += [*plan[: room - 1], more] if rest else plan
    return sorted(shown, key=lambda action: action.cost is not None)


def _cost(actions: Sequence[Action]) -> float | None:
    costs = [action.cost for action in actions if action.cost is not None]
    return sum(costs) if costs else None


def _price(cost: float | None, currency: str) -> str:
    return (
        "none" if cost is None else "not priced" if math.isnan(cost) else f"{money(cost)} {currency}".strip()
    )


def _cut(text: str, most: int) -> str:
    return printable(shortened(text, most))
