"""From a series and its cases to the modules to order, as a result.

The result's own paths are those of the largest matrix on the upgraded network, intact.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from agents.job import new_job
from coordinator.objectives.options import IGP
from coordinator.objectives.preparing import apply_igp_options, on_igp
from coordinator.settings import Settings
from evenflow.studies.clock import Clock
from evenflow.studies.search_record import SearchRecord
from evenflow.studies.series import Steps
from evenflow.studies.solving import solve_case
from evenflow.studies.survival import cases_to_serve
from evenflow.studies.traffic import traffic_of
from evenflow.studies.upgrade import ADDED, NETWORK, UPGRADE, UPGRADES, USUAL_GAP, USUAL_SECONDS
from evenflow.studies.upgrade.cuts import Cutter
from evenflow.studies.upgrade.offers import offers_for, on_any_path
from evenflow.studies.upgrade.on_igp import Bought, cheapest_under_igp
from evenflow.studies.upgrade.optimal import Search
from evenflow.studies.upgrade.tables import network_table, upgrade_table
from evenflow.studies.upgrade.wording import cut_off_warnings, money, order_text
from flowmodel.compiled import compiling
from flowmodel.flows.certificate import ratio_gap
from flowmodel.formats.read import check_demand
from flowmodel.model.problem import Problem
from flowmodel.number_text import finite
from flowmodel.options import Values
from flowmodel.progress import phase
from flowmodel.results.folder import CASES, EVALUATED
from flowmodel.results.result import Outcome

OWN_SETTINGS = ("module", "max_utilization", "survive", "cases", "seed", "time_limit", "gap")
REASONS_TIME = 0.05
"""The share of the time that is kept for finding the case that needs each upgrade."""
OWN_GAP = 1e-6
"""A tight plan would look overfull if its own paths were routed more coarsely."""


def study(series: Steps, prepare: Callable[[Problem], tuple[Problem, Settings]], values: Values) -> Outcome:
    check_demand(series.first)
    values = {
        **values,
        "gap": values["gap"] or USUAL_GAP,
        "time_limit": values["time_limit"] or USUAL_SECONDS,
    }
    first, offers = offers_for(apply_igp_options(series.first, values), values)
    prepare(replace(on_any_path(series.first), network=replace(offers.whole, twin=None)))
    first = on_igp(first) if values["routing"] == IGP else first
    noted, cases = cases_to_serve(first, len(series), values["survive"], values["cases"])
    with compiling(), phase("Searching"):
        traffic = traffic_of(series, lambda each: replace(first, demands=replace(each.demands, columns={})))
        record, cutter = SearchRecord(values["time_limit"], money), Cutter(offers, traffic, cases)
        bought, bound, interrupted = _search(cutter, values, record)
    searched, cost, added = record.clock.taken, offers.cost(bought.counts), offers.added(bought.counts)
    largest = int(max(cases.matrix, key=traffic.amounts.sum(axis=0).__getitem__))
    problem, settings = prepare(offers.upgraded(series.problem(largest), added))
    outcome = solve_case(new_job(problem, replace(settings.tuning, gap=OWN_GAP), 1)).outcome(settings)
    cut_off = np.zeros(len(cases.matrix))
    for scenario in cutter.scenarios:
        cut_off[scenario.cases] = traffic.amounts[~scenario.carried].sum(axis=0)[cases.matrix[scenario.cases]]
    gap = ratio_gap(cost, bound := min(bound, cost))
    totals: dict[str, Any] = {
        "cases": len(cases.matrix),
        "converged": 0,
        EVALUATED: len(cases.matrix),
        "matrices": len(series),
        "own_case": int(np.flatnonzero(cases.matrix == largest)[0]),
        "cables": int(np.count_nonzero(added)),
        "modules": int(bought.counts.sum()),
        "added": float(added.sum()),
        "stranding": int(np.count_nonzero(cut_off)),
        "seconds": record.clock.taken,
        "interrupted": interrupted,
        "settings": {name: values[name] for name in OWN_SETTINGS},
    }
    listed = cases.columns(offers.whole, traffic.names) | {"cut_off": cut_off}
    kept = {key: value for key, value in outcome.summary.items() if key != "optimum"}
    ending = "stopped" if interrupted else "time-limit" if searched >= _for_search(values) else "stalled"
    summary: dict[str, Any] = kept | {
        "status": "converged" if gap <= values["gap"] else ending,
        "value": cost,
        "bound": bound,
        "gap": finite(gap),
        "congestion": outcome.summary["value"],
        "seconds": {**outcome.summary["seconds"], "solve": searched, "total": record.clock.taken},
        "settings": {**outcome.summary["settings"], **totals["settings"]},
        "warnings": [*noted.warnings, *cut_off_warnings(listed, outcome.summary["unit"])],
        "study": UPGRADE.name,
        UPGRADE.name: totals,
    }
    summary["study_text"] = order_text(summary)
    tables = {
        UPGRADES: upgrade_table(offers, bought, listed),
        NETWORK: network_table(series.first, offers, added),
        CASES: listed,
    }
    return replace(
        outcome,
        summary=summary,
        metrics=record.metrics(cost, bound),
        by_link={**outcome.by_link, ADDED: offers.by_link(added)},
        tables={**outcome.tables, **tables},
    )


def _for_search(values: Values) -> float:
    return float(values["time_limit"] * (1 - REASONS_TIME))


def _search(cutter: Cutter, values: Values, record: SearchRecord) -> tuple[Bought, float, bool]:
    """Return the plan, the bound on its cost, and whether the search was interrupted."""
    offers, interrupted = cutter.offers, False
    if values["routing"] == IGP:
        new = [at for at, links in enumerate(offers.cables) if not offers.installed[links].all()]
        return (bought := cheapest_under_igp(cutter, new)), offers.cost(bought.counts), False
    search = Search(cutter, values["gap"], record.note)
    try:
        search.run(Clock(max(_for_search(values) - record.clock.taken, 1e-9)), values["seed"])
    except (KeyboardInterrupt, SystemExit):
        interrupted = True
    reasons = search.reasons(Clock(1e-9) if interrupted else record.clock)
    return Bought(search.counts, reasons), search.bound, interrupted
