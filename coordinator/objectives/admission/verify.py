"""The check for admission: whole requests, loads within the bound, and a feasible primal solution."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse import csgraph

from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Check,
    Claim,
    Recomputed,
    amounts,
    close,
    expect,
    require,
)
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import InputError, quote
from flowmodel.formats.request_rows import Request, add_requests, listed_requests, request_at, request_from
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.model.requests import REASONS, measure
from flowmodel.results.loading import Damaged, Sheet

SLACK = 1e-6
"""A request may gain this share of its benefit beyond its surplus, for the linear programs' tolerance."""


def _read_requests(problem: Problem, folder: Path) -> Problem:
    """Give the problem the result's requests: those of the inputs, and any that came live or from a log."""
    sheet = Sheet(folder, "commodities.csv")
    columns = [sheet.texts(name) for name in Request._fields]
    try:
        found = [
            request_from(
                dict(zip(Request._fields, cells, strict=True)), problem.network, f"{sheet.path} line {line}"
            )
            for line, cells in enumerate(zip(*columns, strict=True), 2)
        ]
    except InputError as error:
        raise Damaged(str(error)) from None
    rows = {request.id: row for row, request in enumerate(found)}
    require(
        sheet, np.array([rows[one.id] == row for row, one in enumerate(found)], np.bool_), "id", "is repeated"
    )
    for request in listed_requests(problem)[0]:
        if request.id not in rows or found[rows[request.id]] != request:
            raise Damaged(f"{sheet.path}: request {quote(request.id)} is not there as the inputs give it")
    return add_requests(replace(keep_to_room(problem, {}), requests=None), found)


def _recompute(claim: Claim) -> Recomputed:
    problem, sheet, requests = claim.problem, claim.commodities, claim.problem.requests
    assert requests is not None
    accepted, capacity = claim.routed > 0, problem.network.capacity
    require(
        sheet, ~accepted | close(claim.routed, problem.demands.amount), "routed", "is only part of the demand"
    )
    reasons = np.array(sheet.texts("reason"), object)
    require(
        sheet, np.isin(reasons, REASONS) & ((reasons == "") == accepted), "reason", "does not fit its paths"
    )
    greatest, peak = amounts(claim.links, "greatest_capacity"), _peak_loads(claim)
    require(claim.links, greatest >= capacity, "greatest_capacity", "is less than the capacity")
    if not claim.summary.get("changes"):
        expect(claim.links, "greatest_capacity", capacity)
    require(claim.links, (greatest > 0) | (peak == 0), "flow", "is on a link that was never open")
    overbooking = float((peak / np.where(greatest > 0, greatest, np.inf)).max())
    undecided = int(np.count_nonzero(reasons == REASONS[-1]))
    beta = _beta(claim, len(accepted) - undecided)
    if not overbooking <= beta * (1 + TOLERANCE):
        raise claim.wrong("beta", f"the files give an overbooking of {overbooking:.12g}")
    surplus = amounts(sheet, "surplus")
    _check_prices(claim, surplus)
    value = math.fsum(requests.benefit[accepted])
    bound = min(math.fsum(claim.price * capacity) + math.fsum(surplus), math.fsum(requests.benefit))
    if undecided and claim.summary.get("status") == "converged":
        raise claim.wrong("status", f"{undecided:,} requests are undecided")
    figures = {
        "overbooking": overbooking,
        "accepted": accepted.sum(),
        "requests": len(accepted),
        "undecided": undecided,
        "beta": beta,
        "time_scale": requests.time_scale,
    }
    gap = 0.0 if bound <= value else bound / value - 1 if value else math.inf
    taken = ("any request that the inputs lack",) if claim.summary.get("log") else ()
    return Recomputed(value, bound, gap, figures, peak, has_target=False, taken=taken)


def _beta(claim: Claim, decided: int) -> float:
    """Return the paper's bound on load over capacity, from the decided requests and all capacities so far."""
    requests, links = claim.problem.requests, len(claim.loads)
    assert requests is not None
    eras = [claim.given.network.leave_room()]
    for change in claim.summary.get("changes", ()):
        named = eras[0].links_called(str(change["link"]))
        eras.append(eras[-1].with_capacity(named, np.ravel(change["capacity"]).astype(np.float64).tolist()))
    capacities = np.concatenate([np.unique(era.capacity) for era in eras])
    if claim.summary["rule"] == "strict" or not decided or not capacities.any():
        return 1.0
    unit = min(capacities[capacities > 0].min(), claim.problem.demands.amount[:decided].min())
    spans = measure(requests.start[:decided], requests.end[:decided], requests.time_scale)
    usage = np.append(requests.usage[: requests.first_machine[decided]], 1.0)
    spread = sum(float(np.ptp(np.log2(each))) for each in (requests.benefit[:decided], spans, usage, usage))
    return 2 * float(np.logaddexp2(0.0, math.log2(12 * links**4 * capacities.max() / unit) + spread))


def _usage(request: Request, links: int) -> Floats:
    usage = np.full(links, 0.0 if request.machines else 1.0)
    for link, each in request.machines:
        usage[link] = each
    return usage


def _peak_loads(claim: Claim) -> Floats:
    paths, requests, links = claim.paths, claim.problem.requests, len(claim.loads)
    assert requests is not None
    owner, load = np.repeat(paths.commodity, paths.hops), np.repeat(paths.flow, paths.hops)
    for path in np.flatnonzero(np.diff(requests.first_machine)[paths.commodity]):
        usage = _usage(request_at(claim.problem, int(paths.commodity[path])), links)[
            paths.links_of(int(path))
        ]
        if not usage.all():
            raise claim.listed.flaw(int(path), "the path uses a machine that its request does not list")
        load[paths.start[path] : paths.start[path + 1]] *= usage
    peak = np.zeros(links)
    for link in np.unique(paths.links):
        here = paths.links == link
        times = np.append(requests.end[owner[here]], requests.start[owner[here]])
        steps = np.append(-load[here], load[here]).astype(np.longdouble)
        peak[link] = np.cumsum(steps[np.argsort(times, kind="stable")]).max()
    return peak


def _check_prices(claim: Claim, surplus: Floats) -> None:
    """No request may gain more than its surplus from any routing within the capacities, at these prices."""
    sheet, links, scale = Sheet(claim.folder, "prices.csv"), len(claim.loads), claim.stated("time_scale")
    link = sheet.numbers("link", {str(number): number for number in range(links)})
    start, end, price = amounts(sheet, "start"), sheet.floats("end"), amounts(sheet, "price")
    require(sheet, end > start, "end", "is not after the start")
    if not scale > 0:
        raise claim.wrong("time_scale", "it must be more than 0")
    expect(claim.links, "price", sum_by(link, price, links))
    density = price / measure(start, end, scale)
    for number in range(len(surplus)):
        request = request_at(claim.problem, number)
        if (needed := 1 - surplus[number] / request.benefit - SLACK) > 0:
            meets = (start < request.end) & (end > request.start)
            shared = measure(
                np.maximum(start[meets], request.start), np.minimum(end[meets], request.end), scale
            )
            cost = sum_by(link[meets], density[meets] * shared, links) * request.demand / request.benefit
            if not _costs_at_least(claim.problem.network, request, cost, needed):
                raise claim.commodities.flaw(
                    number, "at these prices, the request would gain more than its surplus"
                )


def _costs_at_least(network: Network, request: Request, cost: Floats, least: float) -> bool:
    """Whether every unit flow that fits costs at least that."""
    usage, nodes = _usage(request, len(cost)), len(network.nodes)
    onward = network.through[network.tail] | (network.tail == request.source)
    links = np.flatnonzero((network.capacity > 0) & (usage > 0) & onward)
    tail, head, cost = network.tail[links], network.head[links], (cost * usage)[links]
    order = np.argsort(cost)
    first = order[np.unique((tail.astype(np.int64) * nodes + head)[order], return_index=True)[1]]
    matrix = sparse.csr_array((cost[first], (tail[first], head[first])), (nodes, nodes))
    if csgraph.dijkstra(matrix, indices=request.source)[request.target] >= least:
        return True
    columns, supply = np.tile(np.arange(len(links)), 2), np.zeros(nodes)
    balance = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(links)), (np.append(tail, head), columns)), (nodes, len(links))
    )
    supply[[request.source, request.target]] = 1, -1
    room = np.column_stack([np.zeros(len(links)), network.capacity[links] / (request.demand * usage[links])])
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(np.minimum(cost, 1e12), A_eq=balance, b_eq=supply, bounds=room, options=tight)
    return bool(found.status == 2 or (found.status == 0 and found.fun >= least))


CHECK = Check(_recompute, _read_requests, needs_demand=False)
