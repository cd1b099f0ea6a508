"""The figures of a result for traffic assignment. They are worked out on the routed problem."""

from typing import Any, NamedTuple

import numpy as np

from agents.job import Job
from coordinator.objectives.assignment import TURNS
from coordinator.objectives.assignment.turn_table import turn_table, u_turn_warnings
from coordinator.objectives.certifier import Figures, ResultParts
from flowmodel.arrays import Floats, sum_by
from flowmodel.errors import pluralize, some_of
from flowmodel.flows.certificate import paid
from flowmodel.flows.latency import ramp_shares
from flowmodel.flows.pricing import link_state_at, travel
from flowmodel.model.demands import BASE_COST
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.plausibility import through_centroids
from flowmodel.model.problem import Problem
from flowmodel.model.roads import KNEE, MM1, Roads
from flowmodel.model.transform import Transform


class ClassCosts(NamedTuple):
    """What a vehicle class pays, or all traffic if there are no classes."""

    pce: float
    roads: Roads
    delays: Floats
    """What each link takes it beyond the link's time."""
    surcharge: Floats
    """What each link costs it beyond the link's time, with those delays."""


def classes_of(problem: Problem) -> list[ClassCosts]:
    found, none = [], np.zeros(len(problem.network.ids))
    for (own, _), vehicle in zip(problem.per_class(), problem.vehicles or [None], strict=True):
        roads, delays = (
            own.network.roads,
            none if vehicle is None or vehicle.delays is None else vehicle.delays,
        )
        assert roads is not None
        found.append(ClassCosts(vehicle.pce if vehicle else 1.0, roads, delays, roads.surcharge + delays))
    return found


def result_parts(
    job: Job, transform: Transform, figures: Figures, paths: Paths, loads: Floats, by_class: Floats
) -> ResultParts:
    """The paths, which count vehicles, and the loads are those of the routed problem's roads."""
    problem, network, classes = job.problem, transform.routed.network, classes_of(transform.routed)
    marginal, real = job.tuning.objective == "system-optimum", transform.on_real_links
    state = link_state_at(times := travel(network, weighted=False), loads)
    vehicles = [own / each.pce for own, each in zip(by_class, classes, strict=True)]
    totals = [_totals(each, own, state.price) for each, own in zip(classes, vehicles, strict=True)]
    path_time = paths.total(state.price)
    surcharge = _by_path(problem, paths, [each.surcharge for each in classes])
    price = paths.total(link_state_at(travel(network, True, False), loads).price) if marginal else path_time
    made = paths.routed(len(problem.demands)) if problem.elasticity else problem.demands.amount * job.routable
    summary: dict[str, Any] = {
        "total_cost": figures["total_cost"],
        "total_time": sum(each["vehicle_time"] for each in totals),
        "average_excess_cost": figures["average_excess_cost"],
        "expensive_share": _expensive_share(problem, paths, price + surcharge, job.tuning.options["delta"]),
        **{name: figures[name] for name in ["expensive_in_dags"] if name in figures},
        **{name: sum(each[name] for each in totals) for name in totals[0]},
    }
    by_link = {"time": real(state.price), "cost": real(link_state_at(travel(network), loads).price)}
    if marginal:
        by_link["marginal_toll"] = real(loads * state.slope * ramp_shares(times.latency, loads))
    by_commodity = {
        "time": _mean(problem, paths, path_time + _by_path(problem, paths, [c.delays for c in classes])),
        "cost": _mean(problem, paths, path_time + surcharge),
    }
    if problem.elasticity:
        summary["routed"], by_commodity[BASE_COST] = float(made.sum()), problem.demands.columns[BASE_COST]
    if problem.k_paths is not None:
        summary["k_paths_by"] = "free-flow cost"
    trips = sum_by(problem.vehicle_of, made, len(classes)).tolist()
    for at, given in enumerate(problem.vehicles):
        summary.setdefault("classes", []).append(
            {
                "class": given.name,
                **{name: getattr(given, name) for name in ("pce", "toll_factor", "distance_factor")},
                "trips": trips[at],
                "total_cost": paid(state.price + classes[at].surcharge, vehicles[at]),
                "total_time": totals[at]["vehicle_time"],
            }
        )
        by_link |= {f"flow_{given.name}": real(vehicles[at])} if given.name else {}
    paths, loads = transform.project(paths), real(loads)
    warnings = (
        *_saturation_warnings(problem.network, loads),
        *through_centroids(problem, loads, made * problem.pce),
        *u_turn_warnings(problem, paths),
    )
    tables = {} if problem.turns is None else {TURNS: turn_table(problem, paths)}
    summary |= {"files": list(tables)} if tables else {}
    return ResultParts(paths, summary, by_commodity, warnings, by_link, loads, tables)


def _totals(costs: ClassCosts, vehicles: Floats, time: Floats) -> dict[str, float]:
    revenue = paid(costs.roads.toll, vehicles)
    return {
        "vehicle_time": paid(time + costs.delays, vehicles),
        "vehicle_distance": paid(costs.roads.length, vehicles),
        "toll_revenue": revenue,
        "toll_cost": costs.roads.toll_factor * revenue,
    }


def _by_path(problem: Problem, paths: Paths, per_class: list[Floats]) -> Floats:
    """Return the sum along each path of a quantity that each class has for each link."""
    found, of_path = np.zeros(len(paths.flow)), problem.vehicle_of[paths.commodity]
    for at, per_link in enumerate(per_class):
        if per_link.any():
            found[of_path == at] = (paths if len(per_class) == 1 else paths.take(of_path == at)).total(
                per_link
            )
    return found


def _mean(problem: Problem, paths: Paths, per_path: Floats) -> Floats:
    """Return each commodity's mean of a quantity over its travellers, or NaN if it has none."""
    routed = paths.routed(len(problem.demands))
    return sum_by(paths.commodity, paths.flow * per_path, len(routed)) / np.where(routed > 0, routed, np.nan)


def _expensive_share(problem: Problem, paths: Paths, price: Floats, delta: float) -> float:
    """`price` is that of each path."""
    flow = paths.flow * problem.pce[paths.commodity]
    share = flow / (flow.sum() or 1.0)
    line = _mean(problem, paths, price)[paths.commodity] + delta * paid(price, share)
    return float(share[price > line].sum())


def _saturation_warnings(network: Network, loads: Floats) -> list[str]:
    assert network.roads is not None
    full = np.flatnonzero((network.roads.form == MM1) & (network.utilization(loads) > KNEE))
    names = some_of((network.ids[link] for link in full), len(full))
    return [
        f"overload: delay is understated on {pluralize(len(full), 'link')} over {KNEE:.1%} full: {names}"
    ] * bool(len(full))
