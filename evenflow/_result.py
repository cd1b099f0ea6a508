"""Results, as users hold them."""

import copy
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import ranges
from flowmodel.errors import InputError, quote
from flowmodel.formats.read import Location
from flowmodel.results import loading, saving
from flowmodel.results.result import Outcome


class Route(NamedTuple):
    """One path of a commodity."""

    nodes: tuple[str, ...]
    links: tuple[int, ...]
    flow: float
    split: float


class Answer(NamedTuple):
    """The decision on a request. It is on disk, and final."""

    id: str
    accepted: bool
    paths: list[Route]
    reason: str | None
    """Why it was refused."""
    overbooking: float
    """The largest load over capacity so far."""
    beta: float
    """The most that the rule lets that be."""


class Result:
    """A routing and its certificate, from `evenflow.solve`, `Run.wait` or `evenflow.load`."""

    def __init__(self, _outcome: Outcome) -> None:
        self._outcome = _outcome

    @property
    def value(self) -> float:
        """The objective's value: for congestion, the largest link utilization."""
        return float(self._outcome.summary["value"])

    @property
    def bound(self) -> float | None:
        """What the certificate proves: for congestion, no routing does better than this."""
        bound: float | None = self._outcome.summary["bound"]
        return bound

    @property
    def gap(self) -> float:
        gap = self._outcome.summary["gap"]
        return np.inf if gap is None else float(gap)

    @property
    def status(self) -> str:
        """Why the run ended: "converged", "time-limit", "stalled" or "stopped"."""
        return str(self._outcome.summary["status"])

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return copy.deepcopy(dict(self._outcome.summary))

    def paths(self, source: Hashable, target: Hashable) -> list[Route]:
        """The paths from one node to another, the busiest first. There are none without demand."""
        network, paths = self._outcome.problem.network, self._outcome.paths
        demands = self._outcome.problem.demands
        pair = (demands.source == network.node(str(source))) & (demands.target == network.node(str(target)))
        wanted = np.flatnonzero(pair).astype(np.int32)
        chosen = ranges(
            np.searchsorted(paths.commodity, wanted), np.searchsorted(paths.commodity, wanted + 1)
        )
        total, routes = float(paths.flow[chosen].sum()), []
        for path in chosen.tolist():
            links, flow = paths.links_of(path), float(paths.flow[path])
            nodes = (str(source), *(network.nodes[node] for node in network.head[links]))
            routes.append(Route(nodes, tuple(links.tolist()), flow, flow / total if flow else 0.0))
        return sorted(routes, key=lambda route: -route.flow)

    def commodities(self) -> list[dict[str, Any]]:
        """The rows of commodities.csv, for `pandas.DataFrame` or a loop."""
        problem, columns = self._outcome.problem, self._outcome.commodity_figures()
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        names = ("commodity", "source", "target", *columns)
        return [dict(zip(names, (at, *problem.pair(at), *row), strict=True)) for at, row in enumerate(rows)]

    def to_networkx(self) -> Any:
        """The network as a DiGraph, or a MultiDiGraph if it has parallel links.

        Each edge has `link`, `id`, `capacity`, `flow`, `utilization`, `price`, and any further column of
        links.csv.
        """
        import networkx

        network = self._outcome.problem.network
        ends = [(network.nodes[tail], network.nodes[head]) for tail, head in network.ends()]
        graph = networkx.MultiDiGraph() if len(set(ends)) < len(ends) else networkx.DiGraph()
        graph.add_nodes_from(network.nodes)
        columns = self._outcome.link_figures()
        for link, pair in enumerate(ends):
            figures = {name: float(column[link]) for name, column in columns.items()}
            graph.add_edge(*pair, link=link, id=network.ids[link], **figures)
        return graph

    def save(self, directory: Location) -> None:
        """Write the result folder. An earlier result there is replaced; other files are left alone."""
        from evenflow.report.document import report

        saving.save(self._outcome, Path(directory), report)

    def plot(self, view: str = "network") -> Any:
        """A Plotly figure from the report: "network", "value", "gap", "potential", "links" and others."""
        from plotly.graph_objects import Figure

        from evenflow.report.document import figures

        found = figures(self._outcome)
        if view not in found:
            raise InputError(f"there is no view {quote(view)} of this result; choose from {', '.join(found)}")
        return Figure(found[view]["data"], found[view]["layout"])

    def __repr__(self) -> str:
        return f"<evenflow.Result: {self.status}, value {self.value:.6g}, gap {self.gap:.2g}>"


def load(directory: Location) -> Result:
    """Open a result folder."""
    return Result(loading.load(Path(directory)))
