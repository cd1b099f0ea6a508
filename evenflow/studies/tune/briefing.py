"""What a plan of changes says in a brief."""

from dataclasses import replace

import numpy as np

from evenflow.studies.briefing import (
    IN_PASSING,
    NO_FAILURE,
    Action,
    Briefing,
    View,
    ends_of,
    link_risks,
    link_text,
    whole_percent,
)
from evenflow.studies.reporting import case_name
from evenflow.studies.tune import BEFORE_CAPACITY, BEFORE_FLOW, CHANGES, POLICY
from flowmodel.errors import pluralize
from flowmodel.results.folder import CASES
from flowmodel.results.result import Outcome


def briefing(outcome: Outcome) -> Briefing:
    summary, table = outcome.summary, outcome.tables[CHANGES]
    network = replace(outcome.problem.network, capacity=outcome.by_link[BEFORE_CAPACITY])
    utilization, before = network.utilization(outcome.by_link[BEFORE_FLOW]), whole_percent(summary["before"])
    case = case_name(outcome, summary["tune"]["worst_before"], NO_FAILURE)
    busiest, levels = (
        link_text(network, int(utilization.argmax())),
        np.append(summary["before"], table["congestion"]),
    )
    actions = []
    for row, (source, target, new) in enumerate(
        zip(table["source"], table["target"], table["new"], strict=True)
    ):
        effect = f"Busiest link from {levels[row]:.1%} to {levels[row + 1]:.1%}"
        if table["kind"][row] == POLICY:
            way = f"via {new.replace(' > ', ' and ')}" if new else "on its shortest paths again"
            actions.append(Action(f"Send traffic from {source} to {target} {way}", effect))
        else:
            what = f"Change the routing weight of {source}-{target} from {table['old'][row]} to {new}"
            actions.append(Action(what, effect, ends=ends_of(network, int(table["link"][row]))))
    scope = "after any failure studied" if any(outcome.tables[CASES]["failure"]) else "with nothing down"
    advice = (
        f"{pluralize(len(actions), 'change')} of routing, at no cost, would take the busiest link {scope}"
        f" from {before} to {whole_percent(summary['value'])}"
        if actions
        else "no change of routing was found that helps"
    )
    return Briefing(
        View(IN_PASSING, f"How full each link is today, with {case}", network, utilization),
        (IN_PASSING, f"Today the busiest link, {busiest}, is {before} full, with {case}"),
        link_risks(outcome, network, utilization, lambda _: f"With {case}"),
        advice=advice,
        actions=actions,
    )
