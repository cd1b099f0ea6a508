"""The check for equilibrium and system optimum."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.objectives.assignment.verify_files import check_files
from coordinator.objectives.assignment.verify_times import ramps, times_beside
from coordinator.objectives.checks.claims import TOLERANCE, Check, Claim, Recomputed, expect, require
from coordinator.objectives.checks.distances import distances
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import quote
from flowmodel.formats.class_demands import classes_by_column, has_pce
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times
from flowmodel.results.loading import read_summary

GAP_TOLERANCE = 1e-12


def _recompute(claim: Claim) -> Recomputed:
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
    time, flow, used = paths.total(times.time), paths.flow * problem.pce[paths.commodity], claim.routed > 0
    expect(claim.commodities, "time", _mean(claim, time))
    expect(claim.commodities, "cost", _mean(claim, time + surcharge))
    _check_classes(claim, time, surcharge)
    paid = math.fsum((times.time + toll) * loads) + math.fsum(surcharge * flow)
    routed = math.fsum(flow) or 1.0
    excess = max(paid - math.fsum((claim.routed * problem.pce)[used] * least[used]), 0.0)
    figures = {
        "total_cost": math.fsum((time + surcharge) * paths.flow),
        "total_time": math.fsum(time * paths.flow),
    }
    if not abs(claim.stated("average_excess_cost") * routed - excess) <= GAP_TOLERANCE * paid:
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
    value = math.fsum(times.integral) + math.fsum(surcharge * flow) if selfish else total
    bound = value - excess - (0.0 if selfish else math.fsum(times.externality * lacking * beyond))
    gap, unchecked = excess / paid if paid > 0 else 0.0, check_files(claim, times.time)
    return Recomputed(value, max(bound, 0.0), gap, figures, gap_tolerance=GAP_TOLERANCE, unchecked=unchecked)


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

    Classes that differ in nothing may have been added up.
    """
    summary = read_summary(folder)
    timed = complete_travel_times(
        classes_by_column(problem) if "classes" in summary or has_pce(problem) else problem
    )
    by_metric = summary["settings"].get("k_paths") and "k_paths_by" not in summary and not timed.vehicles
    return replace(timed, free_flow_cost=None) if by_metric else timed


CHECK = Check(_recompute, _complete)
