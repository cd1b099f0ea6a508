"""Results, as users hold them."""

import copy
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from coordinator.objectives.reporting import report_of
from evenflow._folders import load_outcome, save_outcome
from evenflow._notebook import html_table
from evenflow.reports.wording import effort_text, warning_lines
from evenflow.studies import measure_of, study_of
from flowmodel.arrays import ranges
from flowmodel.errors import InputError, Location, as_path, quote, wrong_type
from flowmodel.options import one_of
from flowmodel.results.result import Named, Outcome
from flowmodel.results.tables import link_cells, node_cells, tables_of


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
    """Why the request was refused, if it was."""
    overbooking: float
    """The largest load over capacity so far."""
    beta: float
    """The rule's bound on the overbooking."""


class Result:
    """A routing and its certificate, from `evenflow.solve`, `Run.wait` or `evenflow.load`."""

    def __init__(self, _outcome: Outcome) -> None:
        if not isinstance(_outcome, Outcome):
            raise wrong_type("the argument of Result", _outcome, "use evenflow.solve or evenflow.load")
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
        """How far the value may be from the optimum, as a share. It is infinite without a useful bound."""
        gap = self._outcome.summary["gap"]
        return np.inf if gap is None else float(gap)

    @property
    def status(self) -> str:
        """One of "converged", "time-limit", "stalled", "stopped", "infeasible", "evaluated" and "rested"."""
        return str(self._outcome.summary["status"])

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return copy.deepcopy(dict(self._outcome.summary))

    def paths(self, source: Hashable, target: Hashable) -> list[Route]:
        """Return the paths from one node to another, the busiest first. There are none without demand."""
        network, paths = self._outcome.problem.network, self._outcome.paths
        demands = self._outcome.problem.demands
        first, last = network.node(str(source)), network.node(str(target))
        pair = (demands.source == first) & (demands.target == last)
        wanted = np.flatnonzero(pair).astype(np.int32)
        chosen = ranges(
            np.searchsorted(paths.commodity, wanted), np.searchsorted(paths.commodity, wanted + 1)
        )
        total, routes = float(paths.flow[chosen].sum()), []
        for path in chosen.tolist():
            links, flow = paths.links_of(path), float(paths.flow[path])
            nodes = tuple(network.nodes[node] for node in (first, *network.head[links]))
            routes.append(Route(nodes, tuple(links.tolist()), flow, flow / total if flow else 0.0))
        return sorted(routes, key=lambda route: -route.flow)

    def table(self, name: str) -> dict[str, Any]:
        """Return "links", "commodities", "paths", "metrics" or "faults" by column, for `pandas.DataFrame`.

        Any further table of the result folder, such as "turns", can be named too. The columns are those of
        the files, as numpy arrays or lists.
        """
        outcome = self._outcome
        tables = {file.removesuffix(".csv"): table for file, table in tables_of(outcome).items()}
        if one_of(name, "the table", tables) == "faults":
            faults = self.summary["faults"]
            keys = dict.fromkeys(["kind", "at", "recovery", *(key for fault in faults for key in fault)])
            return {key: [fault.get(key) for fault in faults] for key in keys}
        columns: dict[str, Any] = {
            key: np.array(list(column.texts), object)[column.numbers]
            if isinstance(column, Named)
            else column.copy()
            for key, column in tables[name].items()
        }
        if name == "paths":
            columns["nodes"] = list(node_cells(outcome.problem.network, outcome.paths))
            columns["links"] = list(link_cells(outcome.problem.network, outcome.paths))
            columns |= outcome.path_figures()
        return columns

    def commodities(self) -> list[dict[str, Any]]:
        """Return the rows of commodities.csv, for `pandas.DataFrame` or a loop."""
        problem, columns = self._outcome.problem, self._outcome.commodity_figures()
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        names = ("commodity", "source", "target", *columns)
        return [dict(zip(names, (at, *problem.pair(at), *row), strict=True)) for at, row in enumerate(rows)]

    def to_networkx(self) -> Any:
        """Return the network as a DiGraph, or a MultiDiGraph if it has parallel links.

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
        save_outcome(self._outcome, as_path(directory, "directory"))

    def plot(self, view: str = "network") -> Any:
        """Return a Plotly figure of the report, such as "network", "value", "gap" or "links"."""
        from plotly.graph_objects import Figure

        from evenflow.reports.document import figures

        found = figures(self._outcome)
        if not isinstance(view, str) or view not in found:
            raise InputError(f"there is no view {quote(view)} of this result; choose from {', '.join(found)}")
        return Figure(found[view]["data"], found[view]["layout"])

    def __repr__(self) -> str:
        summary = self._outcome.summary
        return f"<evenflow.Result: {self.status}, {measure_of(summary).describe(summary)}>"

    def _repr_html_(self) -> str:
        summary = self._outcome.summary
        if (study := study_of(summary)) is not None:
            notes = [summary["study_text"], *warning_lines(summary["warnings"])]
            return html_table(
                f"evenflow.Result: {study.title}", study.report.key_figures(self._outcome), notes
            )
        report, title = report_of(summary["objective"]), f"evenflow.Result: {summary['objective']}"
        notes = [f"{report.ending(summary)} {effort_text(self._outcome)}", *report.remarks(summary)]
        return html_table(title, report.key_figures(summary), [*notes, *warning_lines(summary["warnings"])])


def load(directory: Location) -> Result:
    """Open a result folder."""
    return Result(load_outcome(as_path(directory, "directory")))
