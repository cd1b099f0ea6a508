"""What a study of failures says in a brief."""

import numpy as np

from evenflow.studies.briefing import (
    IN_PASSING,
    MOST_RISKS,
    OF_FAILURES,
    Briefing,
    Risk,
    View,
    ends_of,
    lost_demand,
    need_text,
    of_result,
    rounded,
    routing_text,
    whole_percent,
)
from evenflow.studies.failures import FAILURES
from flowmodel.errors import pluralize
from flowmodel.results.folder import WORST
from flowmodel.results.result import Outcome


def briefing(outcome: Outcome) -> Briefing:
    summary, table, intact = outcome.summary, outcome.tables[FAILURES.rows_file], of_result(outcome)
    totals, worst = summary["failures"], outcome.tables.get(WORST)
    rows = np.lexsort((-table["congestion"], -table["stranded"]))[:MOST_RISKS].tolist()
    limit = whole_percent(totals.get("max_utilization", 1.0))
    findings = [f"{totals['overloading']:,} would fill a link beyond {limit}{routing_text(outcome)}"]
    findings += [f"{totals['stranding']:,} would cut off some demand"] * bool(totals["stranding"])
    fullest = int(table["congestion"].argmax())
    danger = (
        f"Of {pluralize(len(table['failure']), 'failure')} studied, {' and '.join(findings)}; the loss of"
        f" {table['failure'][fullest]} takes a link to {whole_percent(table['congestion'][fullest])}"
    )
    view, today = intact.view, intact.today
    if worst is not None:
        caption = f"How full each link gets after its worst failure{routing_text(outcome)}"
        view = View(OF_FAILURES, caption, outcome.problem.network, worst["utilization"])
    if totals.get("steps", 1) > 1:
        peak = whole_percent(totals["intact_congestion"])
        today = IN_PASSING, f"With nothing down, the busiest link peaks at {peak}{routing_text(outcome)}"
    return Briefing(view, today, [*lost_demand(summary), *(_risk(outcome, row) for row in rows)], danger)


def _risk(outcome: Outcome, row: int) -> Risk:
    summary, network, table = outcome.summary, outcome.problem.network, outcome.tables[FAILURES.rows_file]
    failure, is_series = table["failure"][row], summary["failures"].get("steps", 1) > 1
    if lost := float(table["stranded"][row]):
        effect = f"{'Up to ' * is_series}{rounded(lost, summary.get('unit'))} of the demand has no path"
        return Risk(
            failure, f"{failure} fails", effect, np.nan if is_series else lost / summary["offered"], True
        )
    when, congestion = (
        f"{failure} fails" + (f" at {table['matrix'][row]}" if is_series else ""),
        table["congestion"][row],
    )
    links = [link for link, name in enumerate(network.ids) if name == table["busiest"][row]]
    worst, effect = outcome.tables.get(WORST), f"{table['busiest'][row]} is the busiest link"
    if not links:
        return Risk(failure, when, effect, congestion)
    # The table names only the busiest link's id, which both directions may have.
    exact = [
        at for at in links if len(links) == 1 or (worst and np.isclose(worst["utilization"][at], congestion))
    ]
    if exact:
        effect = need_text(outcome, network, exact[0], congestion)
    elif len(set(network.capacity[links])) == 1:
        effect = need_text(outcome, network, links[0], congestion, either_way=True)
    return Risk(failure, when, effect, congestion, ends=ends_of(network, links[0]))
