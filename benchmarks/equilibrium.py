"""User equilibrium beside AequilibraE's bi-conjugate Frank-Wolfe, its fastest method."""

import logging
import os
import statistics
import time
import warnings

import numpy as np

from benchmarks.common import row, table, timed, tntp
from flowmodel.flows.certificate import least_cost
from flowmodel.flows.pricing import market_at, travel
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.graph.search import graph_of, group_of
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times as with_times

WEIGHTS = {"Winnipeg": (0.0, 0.0), "ChicagoSketch": (0.02, 0.04)}
GAPS = (1e-4, 1e-6)
RUNS = 5
LEAST_TIME = 1e-9
"""AequilibraE refuses a free-flow time of 0."""


def aequilibrae(problem: Problem, gap: float) -> tuple[float, int, float]:
    """Seconds in `execute`, iterations, and the relative gap of its flows as evenflow measures it."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    logging.disable(logging.WARNING)
    network, demands, roads = problem.network, problem.demands, problem.network.roads
    assert roads is not None
    links, zones = np.arange(len(network.ids)) + 1, int(max(demands.source.max(), demands.target.max())) + 1
    graph = Graph()
    graph.network = pandas.DataFrame(
        {
            "link_id": links,
            "a_node": network.tail + 1,
            "b_node": network.head + 1,
            "direction": 1,
            "capacity": network.capacity,
            "time": np.maximum(roads.free_flow_time, LEAST_TIME),
            "b": roads.b,
            "power": np.maximum(roads.power, 1.0),  # It refuses 0, which occurs only where b is 0.
            "fixed": roads.toll_factor * roads.toll + roads.distance_factor * roads.length,
        }
    )
    graph.prepare_graph(np.arange(zones) + 1)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(network.zones is not None)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=zones, matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = np.arange(zones) + 1, 0.0
    matrix.matrices[demands.source, demands.target, 0] = demands.amount
    matrix.computational_view(["trips"])
    cars, assignment = TrafficClass("cars", graph, matrix), TrafficAssignment()
    cars.set_fixed_cost("fixed")
    assignment.set_classes([cars])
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
    loads = np.array(assignment.results()["PCE_tot"].reindex(links).fillna(0.0), np.float64)
    price = market_at(travel(network), loads).price
    least = least_cost(graph_of(network), group_of(problem, np.arange(len(demands))), price)
    return seconds, len(assignment.report()), 1 - least / float((price * loads).sum())


def main() -> None:
    warnings.simplefilter("ignore")
    table("Network", "Gap", "AequilibraE", "Its iterations", "Its gap", "`solve`", "Ratio", "`run`", "Ratio")
    for name, (toll, distance) in WEIGHTS.items():
        problem = with_times(
            read_problem(*tntp(name), ReadOptions(toll_factor=toll, distance_factor=distance))
        )
        for gap in GAPS:
            peer, iterations, reached = aequilibrae(problem, gap)
            cells: list[object] = [name, f"{gap:.0e}", f"{peer:.1f} s", iterations, f"{reached:.1e}"]
            options = ("--objective", "equilibrium", "--gap", gap, "--actors", 2)
            for command, runs in (("solve", RUNS), ("run", 1)):
                arguments = (*tntp(name), *options, "--toll-factor", toll, "--distance-factor", distance)
                ours = statistics.median(timed(command, *arguments)["seconds"]["solve"] for _ in range(runs))
                cells += [f"{ours:.2f} s", f"{peer / ours:.0f}"]
            row(*cells)
