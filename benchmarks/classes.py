"""Three vehicle classes with tolls and a truck ban, beside AequilibraE and beside one class."""

import statistics
import tempfile
import warnings
from pathlib import Path

import networkx
import numpy as np
import pandas

import evenflow
from benchmarks.common import row, table, timed, tntp
from benchmarks.equilibrium import aequilibrae
from flowmodel.model.travel_times import complete_travel_times

CITIES, GAP, RUNS, SEED = ("SiouxFalls", "ChicagoSketch"), 1e-5, 5, 0
FINE_GAP = 1e-10
CLASSES = pandas.DataFrame(
    {"class": ["commuter", "business", "truck"], "pce": [1, 1, 2.5], "value_of_time": [0.25, 1.0, 2.0]}
    | {"uses": ["car", "car", "truck"], "demands": ["commuter.csv", "business.csv", "truck.csv"]}
)
SHARES = (0.6, 0.25, 0.06)
"""Each class's share of every pair's trips. In passenger-car equivalents they add up to 1."""
TOLLED, BANNED, TOLL = 0.1, 0.05, 1.0
"""These shares of the roads are drawn for a toll, and for a ban on trucks unless that cuts a node off."""


def main() -> None:
    warnings.simplefilter("ignore")
    table(
        "Network",
        "AequilibraE",
        "`solve`",
        "Ratio",
        "One class",
        "Three over one",
        "Mean difference",
        "Largest",
        "Largest from its own finer flows",
    )
    for name in CITIES:
        with tempfile.TemporaryDirectory() as place:
            write_city(name, folder := Path(place))
            links, classes, out = folder / "links.csv", folder / "classes.csv", folder / "out"
            problem = evenflow.read(links, classes=classes)._model
            peer = aequilibrae(complete_travel_times(problem), GAP)
            options = ("--objective", "equilibrium", "--gap", GAP, "--through-zones")
            variants = (("--classes", classes, "--out", out), (folder / "all.csv", "--toll-factor", 2))
            runs = [
                [timed("solve", links, *each, *options)["seconds"]["solve"] for each in variants]
                for _ in range(RUNS)
            ]
            three, one = map(statistics.median, zip(*runs, strict=True))
            flow = evenflow.load(out).table("links")["flow"]
            fine = evenflow.solve(
                evenflow.read(links, classes=classes, through_zones=True), "equilibrium", gap=FINE_GAP
            )
            difference, own = (
                np.abs(flow - other) / peer.loads.mean()
                for other in (peer.loads, fine.table("links")["flow"])
            )
        cells = (f"{peer.seconds:.3g} s", f"{three:.2g} s", f"{peer.seconds / three:.0f}", f"{one:.2g} s")
        row(
            name,
            *cells,
            f"{three / one:.1f}",
            f"{difference.mean():.3%}",
            f"{difference.max():.2%}",
            f"{own.max():.2%}",
        )


def write_city(name: str, folder: Path) -> None:
    """Write the city as tables. Its connectors, which take no time, get no toll and no ban."""
    model = evenflow.read(*tntp(name))._model
    network, demands, roads = model.network, model.demands, model.network.roads
    assert roads is not None
    draws = np.random.default_rng(SEED).random((2, len(network.ids))) + (roads.free_flow_time == 0)
    links = {"source": network.tail + 1, "target": network.head + 1, "capacity": network.capacity}
    times = {"free_flow_time": roads.free_flow_time, "b": roads.b, "power": roads.power}
    graph, banned = networkx.DiGraph(network.ends()), np.zeros(len(network.ids), np.bool_)
    for link in np.flatnonzero(draws[1] < BANNED):
        graph.remove_edge(*(ends := network.ends()[link]))
        banned[link] = networkx.has_path(graph, *ends)
        graph.add_edges_from([] if banned[link] else [ends])
    limits = {"toll": TOLL * (draws[0] < TOLLED), "allowed_uses": np.where(banned, "car", "all")}
    pandas.DataFrame(links | times | limits).to_csv(folder / "links.csv", index=False)
    CLASSES.to_csv(folder / "classes.csv", index=False)
    for file, share in zip([*CLASSES["demands"], "all.csv"], [*SHARES, 1.0], strict=True):
        trips = {"source": demands.source + 1, "target": demands.target + 1, "trips": demands.amount * share}
        pandas.DataFrame(trips).to_csv(folder / file, index=False)
