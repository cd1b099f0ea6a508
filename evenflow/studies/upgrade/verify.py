"""The check of a plan of upgrades: that the modules of upgrades.csv cost so much, and every case fits."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from coordinator.objectives.checks import result as checks
from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Claim,
    Recomputed,
    capacity_settings,
    expect,
    expect_table,
    expect_texts,
    require,
)
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.ecmp import check_ecmp, check_igp
from coordinator.objectives.options import IGP
from evenflow.studies.case_checks import ListedCases, totals_of
from evenflow.studies.declaration import Inputs
from evenflow.studies.upgrade import ADDED, NETWORK, UPGRADES
from evenflow.studies.upgrade.offers import Offers, offers_for
from evenflow.studies.upgrade.tables import network_table, size_text
from flowmodel.arrays import Flags, Floats
from flowmodel.errors import InputError, pluralize
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.results.folder import SUMMARY
from flowmodel.results.loading import Damaged, Sheet, read_summary

SLACK = 1e-6
"""A link may be over its limit by this share, which is the rounding of a solver."""
Router = Callable[[Network, Floats, Floats], tuple[Floats, Floats | None]]
"""Suggests the flows from each node on each link, for amounts within some room; or prices, if none fit."""


def check(inputs: Inputs, folder: Path, router_for: Callable[[Problem], Router]) -> checks.Verified:
    """Nothing that the router suggests is trusted."""
    series, summary = inputs.series, read_summary(folder)
    totals = totals_of(summary, folder, series, ("own_case",))
    cases, settings = ListedCases(folder, series, totals["cases"]), summary["settings"]
    given = inputs.as_routed(series.problem(cases.matrix[totals["own_case"]]))
    try:
        whole, offers = offers_for(given, {"module": settings.get("module"), **capacity_settings(folder)})
    except (InputError, AttributeError, TypeError) as error:
        raise Damaged(f"{folder / SUMMARY}: the settings do not fit the inputs: {error}") from None
    counts = _counts_in(Sheet(folder, UPGRADES), offers)
    added, cost = offers.added(counts), offers.cost(counts)

    def recompute(claim: Claim) -> Recomputed:
        claim.must_carry_all()
        expect(claim.links, ADDED, offers.by_link(added))
        expect_table(Sheet(folder, NETWORK), network_table(series.first, offers, added))
        taken, on_igp = cases.check_complete(claim._replace(problem=whole)), settings.get("routing") == IGP
        figures = check_ecmp(claim) | (check_igp(claim) if on_igp else {})
        figures |= {"congestion": claim.congestion(claim.loads), "bandwidth": math.fsum(claim.loads)}
        carried = _carried(cases, whole, claim.problem)
        unchecked = ["the bound", "that each upgrade is needed for its case"]
        if on_igp:
            fits = cases.congestion(claim, claim.problem) <= offers.limit * (1 + SLACK)
            require(cases.sheet, fits, "failure", "does not fit the upgraded network")
        elif close := _check_fit(cases, claim.problem, carried, offers.limit, router_for):
            unchecked.append(f"{pluralize(close, 'case')} too close to call")
        bound = claim.within("bound", 0.0, cost)
        gap = 0.0 if cost <= bound else cost / bound - 1 if bound else math.inf
        return Recomputed(
            cost, bound, gap, figures, taken=tuple(taken), unchecked=tuple(unchecked), searched=True
        )

    return checks.verify(offers.upgraded(given, added), folder, recompute=recompute)


def _counts_in(sheet: Sheet, offers: Offers) -> Floats:
    network, counts = offers.whole, np.zeros(offers.sizes.shape)
    cables = sheet.numbers("link", {str(links[0]): at for at, links in enumerate(offers.cables)})
    for row, (cable, cell) in enumerate(zip(cables.tolist(), sheet.texts("sizes"), strict=True)):
        known = {size_text(size): at for at, size in enumerate(offers.sizes[cable]) if size}
        parts = [re.fullmatch(r"([0-9]{1,15}) x (\S+)", each) for each in cell.split(" + ")]
        if counts[cable].any() or not all(part and part[2] in known for part in parts):
            raise sheet.flaw(row, "this cable is listed twice, or is not offered modules of these sizes")
        for part in filter(None, parts):
            counts[cable, known[part[2]]] += int(part[1])
    links = [offers.cables[cable][0] for cable in cables]
    expect_texts(sheet, "id", [network.ids[link] for link in links])
    for column, ends in (("source", network.tail), ("target", network.head)):
        expect_texts(sheet, column, [network.nodes[node] for node in ends[links]])
    expect(sheet, "modules", counts.sum(axis=1)[cables])
    expect(sheet, "added", added := offers.added(counts)[cables])
    expect(sheet, "cost", (counts * offers.costs).sum(axis=1)[cables])
    expect(sheet, "capacity", offers.installed[links] + added)
    return counts


def _carried(cases: ListedCases, whole: Problem, upgraded: Problem) -> dict[int, Flags]:
    """Check that all demand has a path that could have one. Return which pairs do, by case.

    A case is left out if another of the same failure has as much demand for every pair.
    """
    cut_off, carried, free = (
        np.zeros(cases.sheet.length),
        dict[int, Flags](),
        np.zeros(len(whole.network.ids)),
    )
    for rows in cases.by_failure():
        could, can = (
            np.isfinite(distances(cases.problem(each, rows[0]), free)) for each in (whole, upgraded)
        )
        amounts = cases.amounts[:, cases.matrix[rows]].T
        if amounts[:, could & ~can].any():
            raise cases.sheet.flaw(rows[0], "demand has no path here, and would if more links were built")
        cut_off[rows], kept = amounts[:, ~can].sum(axis=1), list[int]()
        for at in np.argsort(-amounts.sum(axis=1), kind="stable").tolist():
            if not (amounts[kept] >= amounts[at]).all(axis=1).any():
                kept.append(at)
        carried |= {rows[at]: can for at in kept}
    expect(cases.sheet, "cut_off", cut_off)
    return carried


def _check_fit(
    cases: ListedCases,
    upgraded: Problem,
    carried: dict[int, Flags],
    limit: float,
    router_for: Callable[[Problem], Router],
) -> int:
    """Return the number of cases that neither flows nor prices decide."""
    every = cases.problem(upgraded, 0)
    route = router_for(replace(every, demands=replace(every.demands, amount=cases.amounts.max(axis=1))))
    close = 0
    for row, has_path in carried.items():
        problem = cases.problem(upgraded, row)
        network, amounts = problem.network, problem.demands.amount * has_path
        room = limit * network.capacity - network.combined(network.preload)
        flows, price = route(network, amounts, room + SLACK / 2 * limit * network.capacity)
        if _carries(problem, amounts, flows) and network.congestion(flows.sum(axis=0)) <= limit * (1 + SLACK):
            continue
        if price is not None:
            price = np.maximum(price, 0.0)
            price = price if network.twin is None else network.combined(price) * network.fraction
            paid = np.where(has_path, distances(problem, price), 0.0) @ amounts
            if paid > (price * network.fraction) @ room + TOLERANCE * paid:
                raise cases.sheet.flaw(row, "this case does not fit the upgraded network")
        close += 1
    return close


def _carries(problem: Problem, amounts: Floats, flows: Floats) -> bool:
    """Whether the flows from each node bring each demand to its target, on open links and through no zone."""
    network, demands, links = problem.network, problem.demands, np.arange(len(problem.network.ids))
    shape, sources = (len(links), len(network.nodes)), np.arange(len(network.nodes))[:, None]
    into, out = (
        sparse.csr_array((np.ones(len(links)), (links, end)), shape) for end in (network.head, network.tail)
    )
    wanted = np.zeros((len(network.nodes),) * 2)
    wanted[demands.source, demands.target] = amounts
    np.fill_diagonal(wanted, -wanted.sum(axis=1))
    allowed = network.usable & (network.through[network.tail] | (network.tail == sources))
    dust = SLACK * amounts.sum() / len(links)
    return bool(
        (flows >= 0).all()
        and (flows[~allowed] <= dust).all()
        and (abs(flows @ (into - out) - wanted) <= dust).all()
    )
