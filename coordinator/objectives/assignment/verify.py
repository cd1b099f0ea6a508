"""The check for equilibrium and system optimum."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.objectives.assignment import EQUILIBRIUM, TURNS
from coordinator.objectives.assignment.verify_demand import Demand, check_demand_function
from coordinator.objectives.assignment.verify_files import check_files
from coordinator.objectives.assignment.verify_times import ramps, times_beside
from coordinator.objectives.assignment.verify_turns import check_turns
from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, expect, require
from coordinator.objectives.checks.distances import distances
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import quote
from flowmodel.formats.class_demands import classes_by_column, has_pce
from flowmodel.formats.turns import read_turns
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times
from flowmodel.results.loading import Damaged, read_summary

GAP_TOLERANCE, ROUNDING = 1e-12, 1e-14


def _recompute(claim: Claim) -> Recomputed:
    elasticity = claim.setting("elasticity") if claim.summary["settings"].get("elasticity") else 0.0
    if not elasticity:
        claim.must_carry_all()
    problem, paths, loads = claim.problem, claim.paths, claim.loads
    network, selfish = problem.network, claim.summary["objective"] == "equilibrium"
    assert network.roads is not None
    times = times_beside(network, loads, claim.preload)
    (lacking, beyond) = ramps(network, loads + claim.preload)
    toll = np.zeros(len(loads)) if selfish else times.externality * (1 - lacking)
    cost = times.time + network.roads.surcharge
    for column, expected in (("time", times.time), ("cost", cost), ("price", cost + toll)):
        expect(claim.links, column, expected)
    if not selfish:
        _check_tolls(claim, toll, times.time)
    # The listed prices are only close to the true ones, and a fine gap could hide in the difference.
    surcharge, least = np.zeros(len(paths.flow)), np.zeros(len(claim.routed))
    for at, (own, commodities) in enumerate(problem.per_class()):
        assert own.network.roads is not None
        ours, extra = problem.vehicle_of[paths.commodity] == at, own.network.roads.surcharge
        surcharge[ours] = paths.total(extra)[ours]
        least[commodities] = distances(own, np.maximum(times.time + toll + extra, 0.0))[commodities]
    demand = check_demand_function(claim, elasticity, least) if elasticity else Demand()
    turning, flow, used = check_turns(claim), paths.flow * problem.pce[paths.commodity], claim.routed > 0
    time, fixed = paths.total(times.time) + turning, math.fsum((surcharge + turning) * flow)
    expect(claim.commodities, "time", _mean(claim, time))
    expect(claim.commodities, "cost", _mean(claim, time + surcharge))
    _check_classes(claim, time, surcharge)
    paid = math.fsum((times.time + toll) * loads) + fixed
    routed, tolerance = math.fsum(flow) or 1.0, GAP_TOLERANCE
    if elasticity:  # Agents know the trips made only as the difference of two larger numbers.
        tolerance = TOLERANCE + ROUNDING * math.fsum(claim.required * problem.pce) / routed
    excess = max(paid - math.fsum((claim.routed * problem.pce)[used] * least[used]), 0.0)
    figures = {
        "total_cost": math.fsum((time + surcharge) * paths.flow),
        "total_time": math.fsum(time * paths.flow),
    }
    figures |= {
        name: total for name, total in _totals(claim, time).items() if "vehicle_time" in claim.summary
    }
    if not abs(claim.stated("average_excess_cost") * routed - excess) <= tolerance * paid:
        raise claim.wrong("average_excess_cost", f"the files give {excess / routed:.6g}")
    figures["average_excess_cost"] = claim.stated("average_excess_cost")
    price, total = time + paths.total(toll) + surcharge, math.fsum((time + surcharge) * flow)
    figures["expensive_share"] = _check_expensive_share(
        claim, price, flow / routed, claim.setting("delta") * paid / routed
    )
    if "expensive_in_dags" in claim.summary:
        claim.must_be_recorded("expensive_in_dags", "expensive_in_dags")
    if claim.summary.get("price_of_anarchy") is not None:
        figures["equilibrium_cost" if selfish else "optimum_cost"] = total
        best = claim.stated("optimum_cost")
        figures["price_of_anarchy"] = claim.stated("equilibrium_cost") / best if best else 1.0
    value = math.fsum(times.integral) + fixed - demand.worth if selfish else total
    bound = value - excess - (demand.loss if selfish else math.fsum(times.externality * lacking * beyond))
    missed, unchecked = excess + demand.misfit, check_files(claim, times.time)
    gap = missed / paid if paid > 0 else math.inf if missed else 0.0
    taken = ["the costs of the base, as commodities.csv lists them"] * bool(elasticity)
    if network.origin.movements and problem.turns is None:
        taken.append(f"that {network.origin.movements.name} does not apply")
    bound = bound if elasticity else max(bound, 0.0)
    return Recomputed(
        value, bound, gap, figures, gap_tolerance=tolerance, taken=(*taken,), unchecked=unchecked
    )


def _totals(claim: Claim, time: Floats) -> dict[str, float]:
    """Return the totals by vehicle, which results of earlier releases lack. `time` is that of each path."""
    problem, paths, roads = claim.problem, claim.paths, claim.problem.network.roads
    assert roads is not None
    factors = np.array([each.toll_factor for each in problem.vehicles] or [roads.toll_factor])
    tolls = paths.total(roads.toll) * paths.flow
    return {
        "vehicle_time": math.fsum(time * paths.flow),
        "vehicle_distance": math.fsum(paths.total(roads.length) * paths.flow),
        "toll_revenue": math.fsum(tolls),
        "toll_cost": math.fsum(tolls * factors[problem.vehicle_of[paths.commodity]]),
    }


def _check_tolls(claim: Claim, toll: Floats, time: Floats) -> None:
    """A toll that is tiny beside the time is a difference of nearly equal numbers in some functions."""
    right = np.abs(claim.links.floats("marginal_toll") - toll) <= TOLERANCE * toll + GAP_TOLERANCE * time
    require(claim.links, right, "marginal_toll", "is not the flow times the slope of the time")


def _mean(claim: Claim, per_path: Floats) -> Floats:
    total = sum_by(claim.paths.commodity, claim.paths.flow * per_path, len(claim.routed))
    return total / np.where(claim.routed > 0, claim.routed, np.nan)


def _check_classes(claim: Claim, time: Floats, surcharge: Floats) -> None:
    """Check each class's column of links.csv and its row in the summary. The arrays are by path."""
    problem, paths, stated = claim.problem, claim.paths, claim.summary.get("classes", [])
    if not isinstance(stated, list) or len(stated) != len(problem.vehicles):
        raise claim.wrong("classes", f"the inputs have {len(problem.vehicles)}")
    for at, (vehicle, says) in enumerate(zip(problem.vehicles, stated, strict=True)):
        flow = paths.flow * (problem.vehicle_of[paths.commodity] == at)
        if vehicle.name:
            expect(claim.links, f"flow_{vehicle.name}", paths._replace(flow=flow).loads(len(claim.loads)))
        true = {key: getattr(vehicle, key) for key in ("pce", "toll_factor", "distance_factor")}
        true |= {
            "trips": flow.sum(),
            "total_cost": (flow * (time + surcharge)).sum(),
            "total_time": (flow * time).sum(),
        }
        for key, figure in true.items():
            said = says.get(key) if isinstance(says, dict) and says.get("class") == vehicle.name else None
            if not (isinstance(said, int | float) and math.isclose(said, figure, rel_tol=TOLERANCE)):
                raise claim.wrong("classes", f"the {key} of {quote(vehicle.name)} is {figure:.12g}")


def _check_expensive_share(claim: Claim, price: Floats, share: Floats, margin: float) -> float:
    """`price` and `share` are those of each path."""
    stated, line = claim.stated("expensive_share"), _mean(claim, price)[claim.paths.commodity] + margin
    least, most = (share[price > line * (1 + side * TOLERANCE)].sum() for side in (1, -1))
    if not least - TOLERANCE <= stated <= most + TOLERANCE:
        raise claim.wrong("expensive_share", f"the files give {least:.6g}")
    return stated


def _complete(problem: Problem, folder: Path) -> Problem:
    """Complete the travel times. Unless a result says otherwise, its k paths go by the metric.

    Classes that differ in nothing may have been added up, and a movement.csv may have been left unread.
    """
    summary = read_summary(folder)
    timed = complete_travel_times(
        classes_by_column(problem) if "classes" in summary or has_pce(problem) else problem
    )
    origin = timed.network.origin
    if TURNS in EQUILIBRIUM.optional_in(summary) or origin.turns is not None:
        timed = read_turns(timed)
        if timed.turns is None:
            raise Damaged(f"{folder} has {TURNS}, and the inputs have no turns; give the same --turns")
    by_metric = summary["settings"].get("k_paths") and "k_paths_by" not in summary and not timed.vehicles
    return replace(timed, free_flow_cost=None) if by_metric else timed


CHECK = Check(_recompute, _complete)
