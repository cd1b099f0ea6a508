"""What a result or a study has to say in a brief, in words for somebody who will open no table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coordinator.objectives.reporting import report_of
from evenflow.studies.reporting import follows_igp
from flowmodel.arrays import Floats
from flowmodel.model.network import Network
from flowmodel.number_text import traffic
from flowmodel.results.result import Outcome

MOST_RISKS, NO_FAILURE = 5, "no failure"
IN_PASSING, OF_ONE_CASE, OF_A_SERIES, OF_FAILURES = range(4)
"""How much a sentence or a map tells. Of several, a brief takes the one that tells most."""


class Risk(NamedTuple):
    subject: str
    """What it is about. A brief lists only the worst risk of each subject."""
    when: str
    effect: str
    share: float
    """The utilization, or else the share of the demand that is lost, which is NaN if unknown."""
    loses_demand: bool = False
    ends: tuple[str, str] | None = None
    """The nodes of the link at which the map shows it."""


class Action(NamedTuple):
    what: str
    effect: str
    cost: float | None = None
    """It is None for what is not bought, and NaN for what has no price."""
    ends: tuple[str, str] | None = None


class View(NamedTuple):
    """What the map shows."""

    rank: int
    caption: str
    network: Network
    utilization: Floats


class Briefing(NamedTuple):
    view: View
    today: tuple[int, str]
    """The sentence on the network as it is, after its rank."""
    risks: Sequence[Risk] = ()
    danger: str = ""
    """The sentence on failures, if they were studied."""
    advice: str = ""
    """A clause on what to do or what a change brings. `{cost}` in it stands for the cost of the actions."""
    actions: Sequence[Action] = ()


def whole_percent(share: float) -> str:
    """Round to whole percents, unless that would hide an overload or something small."""
    return f"{share:.1%}" if 0 < share < 0.0095 or 1.0005 < share < 1.005 else f"{share:,.0%}"


def rounded(amount: float, unit: str | None = None) -> str:
    return traffic(float(f"{amount:.3g}") if abs(amount) < 1000 else round(amount), unit)


def ends_of(network: Network, link: int) -> tuple[str, str]:
    return network.nodes[network.tail[link]], network.nodes[network.head[link]]


def link_text(network: Network, link: int) -> str:
    """Name a link by its ends. Where those are only numbers, its id may say more."""
    ends, link_id = ends_of(network, link), network.ids[link]
    if not all(end.isdigit() for end in ends):
        return " to ".join(ends)
    return (
        f"{link_id} ({' to '.join(ends)})" if any(map(str.isalpha, link_id)) else f"link {' to '.join(ends)}"
    )


def routing_text(outcome: Outcome) -> str:
    """Return the words that say whose routing a figure is of, with a space before them."""
    if report_of(outcome.summary["objective"]).roads:
        return ""
    return " with today's routing" if follows_igp(outcome) else " with an optimized routing"


def need_text(
    outcome: Outcome, network: Network, link: int, utilization: float, either_way: bool = False
) -> str:
    capacity, unit = float(network.capacity[link]), outcome.summary.get("unit")
    name = "-".join(ends_of(network, link)) if either_way else link_text(network, link)
    return f"{name} needs {rounded(utilization * capacity, unit)} and has {rounded(capacity, unit)}"


def link_risks(
    outcome: Outcome, network: Network, utilization: Floats, when: Callable[[int], str]
) -> list[Risk]:
    """Return the fullest links, enough of them for both directions of each."""
    return [
        Risk(
            " - ".join(sorted(ends_of(network, link))),
            when(link),
            need_text(outcome, network, link, utilization[link]),
            float(utilization[link]),
            ends=ends_of(network, link),
        )
        for link in np.argsort(-utilization, kind="stable")[: 4 * MOST_RISKS].tolist()
        if utilization[link] > 0
    ]


def lost_demand(summary: Mapping[str, Any]) -> list[Risk]:
    if not (lost := summary["unroutable"]):
        return []
    effect = f"{rounded(lost, summary.get('unit'))} of the demand has no path"
    return [Risk("no path", "With no further failure", effect, lost / summary["offered"], True)]


def of_result(outcome: Outcome, rank: int = OF_ONE_CASE) -> Briefing:
    """Return the briefing of one routing."""
    summary, network = outcome.summary, outcome.problem.network
    utilization, unit = network.utilization(outcome.loads), summary.get("unit")
    busiest, routed = link_text(network, int(utilization.argmax())), summary["routed"]
    full = whole_percent(float(utilization.max()))
    if report_of(summary["objective"]).roads:
        mean = f"take {summary['total_time'] / (routed or 1):.3g} on average, in the network's unit of time"
        text = (
            f"{rounded(routed)} trips {mean}, and the busiest road, {busiest}, is at {full} of its capacity"
        )
    else:
        share = whole_percent(routed / (summary["offered"] or 1))
        carried = f"The network carries {rounded(routed, unit)}, or {share} of the demand,"
        text = f"{carried} and{routing_text(outcome)} its busiest link, {busiest}, is {full} full"
        if "ecmp" in summary and not follows_igp(outcome):
            text += f", against {whole_percent(summary['ecmp'])} on plain shortest paths"
    risks = [*lost_demand(summary), *link_risks(outcome, network, utilization, lambda _: "With no failure")]
    view = View(rank, f"How full each link is{routing_text(outcome)}", network, utilization)
    return Briefing(view, (rank, text), risks)
