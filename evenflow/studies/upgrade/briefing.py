"""What a plan of upgrades says in a brief."""

import numpy as np

from evenflow.studies.briefing import (
    IN_PASSING,
    MOST_RISKS,
    NO_FAILURE,
    Action,
    Briefing,
    Risk,
    View,
    rounded,
    routing_text,
    whole_percent,
)
from evenflow.studies.reporting import case_name, follows_igp
from evenflow.studies.upgrade import UPGRADES
from evenflow.studies.upgrade.wording import modules_text
from flowmodel.errors import pluralize
from flowmodel.results.folder import CASES
from flowmodel.results.result import Outcome


def briefing(outcome: Outcome) -> Briefing:
    summary, table, network = outcome.summary, outcome.tables[UPGRADES], outcome.problem.network
    totals, unit, lost = summary["upgrade"], summary["unit"], outcome.tables[CASES]["cut_off"]
    limit, modules = (
        whole_percent(summary["settings"]["max_utilization"]),
        pluralize(totals["modules"], "module"),
    )
    is_priced = summary["value"] != totals["modules"]  # A module of no stated cost counts as 1.
    actions = [
        Action(
            f"Add {modules_text(table['sizes'][row], unit)} to {source}-{target}",
            ""
            if np.isnan(case := table["case"][row])
            else f"Needed with {case_name(outcome, int(case), NO_FAILURE)}",
            float(table["cost"][row]) if is_priced else np.nan,
            (source, target),
        )
        for row, (source, target) in enumerate(zip(table["source"], table["target"], strict=True))
    ]
    cases = f" in all {totals['cases']:,} cases studied" * (totals["cases"] > 1)
    keeps = f"every link within {limit}{cases}" + routing_text(outcome) * (not follows_igp(outcome))
    cost = ", costing {cost}," * is_priced
    advice = (
        f"an order of {modules}{cost} would keep {keeps}"
        if actions
        else f"nothing needs ordering to keep {keeps}"
    )
    risks = [
        Risk(
            outcome.tables[CASES]["failure"][case],
            f"With {case_name(outcome, case, NO_FAILURE)}",
            f"{rounded(lost[case], unit)} of the demand has no path, even after the upgrades",
            np.nan,
            True,
        )
        for case in np.argsort(-lost, kind="stable")[: min(np.count_nonzero(lost), 10 * MOST_RISKS)].tolist()
    ]
    short = f"{pluralize(totals['cables'], 'cable')} must grow" if actions else "no cable must grow"
    return Briefing(
        View(
            IN_PASSING - 1,
            "How full each link is after the upgrades",
            network,
            network.utilization(outcome.loads),
        ),
        (IN_PASSING - 1, f"If no link is to be over {limit} full, {short}"),
        risks,
        advice=advice,
        actions=actions,
    )
