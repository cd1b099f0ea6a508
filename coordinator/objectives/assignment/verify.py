"""The check for equilibrium and system optimum, with its own arithmetic of travel times."""

import math
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from coordinator.objectives.assignment import FLOW_FILE
from coordinator.objectives.assignment.flow_file import flow_file_text
from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, expect
from coordinator.objectives.checks.distances import distances
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import quote
from flowmodel.model.problem import Network, Problem
from flowmodel.model.roads import BPR, KNEE, MM1, POLYNOMIAL
from flowmodel.model.travel_times import complete_travel_times
from flowmodel.results.loading import Damaged, read_summary

GAP_TOLERANCE = 1e-12


class _Times(NamedTuple):
    time: Floats
    externality: Floats
    """The delay that one more traveller causes the others: the flow times the slope of the time."""
    integral: Floats


def _recompute(claim: Claim) -> Recomputed:
    claim.must_carry_all()
    network, loads, selfish = claim.problem.network, claim.loads, claim.summary["objective"] == "equilibrium"
    assert network.roads is not None
    roads, times = network.roads, _times_beside(network, loads, claim.preload)
    surcharge = roads.toll_factor * roads.toll + roads.distance_factor * roads.length
    cost = times.time + surcharge
    price = cost if selfish else cost + times.externality
    for column, expected in (("time", times.time), ("cost", cost), ("price", price)):
        expect(claim.links, column, expected)
    if not selfish:
        expect(claim.links, "marginal_toll", times.externality)
    expect(claim.commodities, "time", _mean(claim, times.time))
    expect(claim.commodities, "cost", _mean(claim, cost))
    _check_flow_file(claim)
    # The listed prices are only close to the true ones, and a fine gap could hide in the difference.
    paid, used, routed = math.fsum(price * loads), claim.routed > 0, math.fsum(claim.routed) or 1.0
    excess = max(paid - math.fsum(claim.routed[used] * distances(claim.problem, price)[used]), 0.0)
    figures = {"total_cost": math.fsum(cost * loads), "total_time": math.fsum(times.time * loads)}
    if not abs(claim.stated("average_excess_cost") * routed - excess) <= GAP_TOLERANCE * paid:
        raise claim.wrong("average_excess_cost", f"the files give {excess / routed:.6g}")
    figures["average_excess_cost"] = claim.stated("average_excess_cost")
    figures["expensive_share"] = _check_expensive_share(claim, claim.setting("delta") * paid / routed, routed)
    if "expensive_in_dags" in claim.summary:
        claim.must_be_recorded("expensive_in_dags", "expensive_in_dags")
    if claim.summary.get("price_of_anarchy") is not None:
        figures["equilibrium_cost" if selfish else "optimum_cost"] = figures["total_cost"]
        least = claim.stated("optimum_cost")
        figures["price_of_anarchy"] = claim.stated("equilibrium_cost") / least if least else 1.0
    value = math.fsum(times.integral + surcharge * loads) if selfish else figures["total_cost"]
    return Recomputed(
        value, max(value - excess, 0.0), excess / paid if paid else 0.0, figures, gap_tolerance=GAP_TOLERANCE
    )


def _times_beside(network: Network, loads: Floats, preload: Floats) -> _Times:
    """Return the times of loads that come on top of a preload. Only their own delays and costs count."""
    whole, share = _times(network, loads + preload), loads / np.where(loads > 0, loads + preload, 1.0)
    return _Times(whole.time, whole.externality * share, whole.integral - _times(network, preload).integral)


def _times(network: Network, loads: Floats) -> _Times:
    assert network.roads is not None
    roads, found = network.roads, np.zeros((3, len(loads)))
    free = np.where(np.isinf(roads.free_flow_time), 0.0, roads.free_flow_time)
    capacity = np.where(network.usable, network.capacity, np.inf)

    at = roads.form == BPR
    flow, power, scale = loads[at], roads.power[at], free[at] * roads.b[at]
    delay = scale * np.where(scale > 0, flow / capacity[at], 0.0) ** power
    found[:, at] = free[at] + delay, power * delay, flow * (free[at] + delay / (power + 1))

    at = roads.form == POLYNOMIAL
    flow, terms = loads[at], roads.polynomials[at].T
    time, slope, integral = (
        polynomial.polyval(flow, series, tensor=False)
        for series in (terms, polynomial.polyder(terms), polynomial.polyint(terms))
    )
    found[:, at] = time, flow * slope, integral

    at = roads.form == MM1
    flow, queued = loads[at], np.minimum(loads[at], KNEE * capacity[at])
    delay, over = 1 / (capacity[at] - queued), flow - queued
    integral = free[at] * flow - np.log1p(-queued / capacity[at]) + over * delay + (over * delay) ** 2 / 2
    found[:, at] = free[at] + delay + over * delay**2, flow * delay**2, integral
    return _Times(*found)


def _mean(claim: Claim, per_link: Floats) -> Floats:
    total = sum_by(claim.paths.commodity, claim.paths.flow * claim.paths.total(per_link), len(claim.routed))
    return total / np.where(claim.routed > 0, claim.routed, np.nan)


def _check_expensive_share(claim: Claim, margin: float, routed: float) -> float:
    paths, stated = claim.paths, claim.stated("expensive_share")
    cost, line = paths.total(claim.price), _mean(claim, claim.price)[paths.commodity] + margin
    least, most = (paths.flow[cost > line * (1 + side * TOLERANCE)].sum() / routed for side in (1, -1))
    if not least - TOLERANCE <= stated <= most + TOLERANCE:
        raise claim.wrong("expensive_share", f"the files give {least:.6g}")
    return stated


def _check_flow_file(claim: Claim) -> None:
    path = claim.folder / FLOW_FILE
    expected = flow_file_text(claim.problem.network, claim.links.floats("flow"), claim.links.floats("cost"))
    try:
        lines = path.read_text("utf-8", errors="replace").splitlines()
    except OSError as error:
        raise Damaged(f"{path} cannot be read ({error.strerror}); solve again") from None
    for number, (found, line) in enumerate(zip_longest(lines, expected.splitlines()), 1):
        if found != line:
            raise Damaged(f"{path} line {number}: {quote(found)} is not what links.csv gives, {quote(line)}")


def _complete(problem: Problem, folder: Path) -> Problem:
    """Complete the travel times. Unless a result says otherwise, its k paths go by the metric."""
    timed = complete_travel_times(problem)
    return timed if "k_paths_by" in read_summary(folder) else replace(timed, free_flow_cost=None)


CHECK = Check(_recompute, _complete)
