"""User equilibrium beside AequilibraE's bi-conjugate Frank-Wolfe, its fastest method."""

import logging
import os
import statistics
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import row, table, timed, tntp
from flowmodel.arrays import Floats, Longs
from flowmodel.flows.certificate import least_cost
from flowmodel.flows.pricing import link_state_at, travel
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.graph.search import graph_of, group_of
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times as with_times

WEIGHTS = {"Winnipeg": (0.0, 0.0), "ChicagoSketch": (0.02, 0.04)}
GAPS = (1e-4, 1e-6)
RUNS = 5
LEAST_TIME = 1e-9
"""AequilibraE refuses a free-flow time of 0."""
BAN = 1e6
"""The cost that keeps a class off a link. The first class gives the capacities, so it must have all links."""


class PeerRun(NamedTuple):
    seconds: float
    """The time in `execute`."""
    iterations: int
    loads: Floats


def aequilibrae(problem: Problem, gap: float) -> PeerRun:
    """Solve a problem whose zones are named 1 to N, with its vehicle classes if it has any."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.paths import TrafficAssignment

    logging.disable(logging.WARNING)
    assignment, pces = TrafficAssignment(), [each.pce for each in problem.vehicles] or [1.0]
    classes = [_traffic_class(f"class{at}", *own) for at, own in enumerate(problem.per_class())]
    for each, pce in zip(classes, pces, strict=True):
        each.set_pce(pce)
    assignment.set_classes(classes)
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.max_iter, assignment.rgap_target = 20_000, gap
    assignment.set_cores(2)
    began = time.perf_counter()
    assignment.execute(log_specification=False)
    seconds = time.perf_counter() - began
    links = np.arange(len(problem.network.ids)) + 1
    loads = np.array(assignment.results()["PCE_tot"].reindex(links).fillna(0.0), np.float64)
    return PeerRun(seconds, len(assignment.report()), loads)


def _traffic_class(name: str, problem: Problem, commodities: Longs) -> Any:
    import pandas
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficClass

    network, demands, roads = problem.network, problem.demands, problem.network.roads
    assert roads is not None
    number = np.array(network.nodes).astype(np.int64)
    source, target = number[demands.source], number[demands.target]
    zones, graph = int(max(source.max(), target.max())), Graph()
    graph.network = pandas.DataFrame(
        {
            "link_id": np.arange(len(network.ids)) + 1,
            "a_node": number[network.tail],
            "b_node": number[network.head],
            "direction": 1,
            "capacity": np.where(network.usable, network.capacity, 1.0),
            "time": np.maximum(roads.free_flow_time, LEAST_TIME),
            "b": roads.b,
            "power": np.maximum(roads.power, 1.0),  # It refuses 0, which occurs only where b is 0.
            "fixed": np.where(network.usable, roads.surcharge, BAN),
        }
    )
    graph.prepare_graph(np.arange(zones) + 1)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(network.zones is not None)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=zones, matrix_names=[name], memory_only=True)
    matrix.index[:], matrix.matrices[:] = np.arange(zones) + 1, 0.0
    matrix.matrices[source[commodities] - 1, target[commodities] - 1, 0] = demands.amount[commodities]
    matrix.computational_view([name])
    traffic = TrafficClass(name, graph, matrix)
    traffic.set_fixed_cost("fixed")
    return traffic


def _gap_of(problem: Problem, loads: Floats) -> float:
    price, everyone = link_state_at(travel(problem.network), loads).price, np.arange(len(problem.demands))
    return 1 - least_cost(graph_of(problem.network), group_of(problem, everyone), price) / float(
        (price * loads).sum()
    )


def main() -> None:
    warnings.simplefilter("ignore")
    table("Network", "Gap", "AequilibraE", "Its iterations", "Its gap", "`solve`", "Ratio", "`run`", "Ratio")
    for name, (toll, distance) in WEIGHTS.items():
        problem = with_times(
            read_problem(*tntp(name), ReadOptions(toll_factor=toll, distance_factor=distance))
        )
        for gap in GAPS:
            peer, iterations, loads = aequilibrae(problem, gap)
            reached = _gap_of(problem, loads)
            cells: list[object] = [name, f"{gap:.0e}", f"{peer:.1f} s", iterations, f"{reached:.1e}"]
            options = ("--objective", "equilibrium", "--gap", gap, "--actors", 2)
            for command, runs in (("solve", RUNS), ("run", 1)):
                arguments = (*tntp(name), *options, "--toll-factor", toll, "--distance-factor", distance)
                ours = statistics.median(timed(command, *arguments)["seconds"]["solve"] for _ in range(runs))
                cells += [f"{ours:.2f} s", f"{peer / ours:.0f}"]
            row(*cells)
