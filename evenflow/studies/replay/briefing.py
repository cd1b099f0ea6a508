"""What a replay says in a brief."""

from evenflow.studies.briefing import (
    OF_A_SERIES,
    Briefing,
    Risk,
    View,
    link_risks,
    link_text,
    of_result,
    rounded,
    routing_text,
    whole_percent,
)
from evenflow.studies.replay import REPLAY
from flowmodel.results.folder import PEAKS
from flowmodel.results.result import Outcome


def briefing(outcome: Outcome) -> Briefing:
    if (peaks := outcome.tables.get(PEAKS)) is None:  # An early release wrote none.
        return of_result(outcome)
    network, steps, unit = (
        outcome.problem.network,
        outcome.tables[REPLAY.rows_file],
        outcome.summary.get("unit"),
    )
    link, lost = int(peaks["peak"].argmax()), int(steps["unroutable"].argmax())
    text = (
        f"The demand peaks at {rounded(steps['offered'].max(), unit)}, and{routing_text(outcome)}"
        f" the busiest link, {link_text(network, link)},"
        f" is {whole_percent(peaks['peak'][link])} full at {peaks['at'][link]}"
    )
    risks = link_risks(outcome, network, peaks["peak"], lambda at: f"With no failure, at {peaks['at'][at]}")
    if amount := steps["unroutable"][lost]:
        effect = f"{rounded(amount, unit)} of the demand has no path"
        risks.append(
            Risk("no path", f"At {steps['matrix'][lost]}", effect, amount / steps["offered"][lost], True)
        )
    view = View(
        OF_A_SERIES, f"How full each link gets at its peak{routing_text(outcome)}", network, peaks["peak"]
    )
    return Briefing(view, (OF_A_SERIES, text), risks)
