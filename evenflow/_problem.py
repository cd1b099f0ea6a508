"""Problems, as users make them."""

import os
import time
from collections.abc import Iterable, Mapping
from typing import IO, Any, TypeAlias, Unpack

from evenflow._notebook import html_table
from evenflow._options import options_section
from evenflow.reports.wording import warning_lines
from flowmodel.errors import InputError, Location, pluralize, quote, wrong_type
from flowmodel.formats import in_memory
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.listings import Row, RowListing
from flowmodel.formats.network_building import build_network
from flowmodel.formats.node_link import from_graph
from flowmodel.formats.options import GraphKeywords, ReadKeywords
from flowmodel.formats.read import ReadOptions, assemble_problem, read_problem
from flowmodel.formats.request_rows import Request
from flowmodel.formats.turn_tables import open_turns
from flowmodel.formats.wide_zones import connect_areas
from flowmodel.model import problem as model
from flowmodel.model.fields import UNUSED, USED, Field
from flowmodel.model.network import Network
from flowmodel.number_text import amount
from flowmodel.options import check_names, declared_in
from flowmodel.quantities import quantity

Source: TypeAlias = Location | IO[str] | IO[bytes] | Any
"""A path, an open file, or a pandas or numpy object, whose types are not imported for this."""


class Problem:
    """A network and its demands. Make one with `evenflow.read` or `Problem.from_networkx`."""

    def __init__(self, _model: model.Problem, _read_seconds: float = 0.0) -> None:
        if not isinstance(_model, model.Problem):
            raise wrong_type("the argument of Problem", _model, "use evenflow.read or Problem.from_networkx")
        self._model = _model
        self._read_seconds = _read_seconds

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        demands: Mapping[tuple[Any, Any], float] | Any = None,
        *,
        weights: Mapping[tuple[Any, Any], float] | Any = None,
        requests: Iterable[Mapping[str, Any]] | Any = None,
        **options: Unpack[GraphKeywords],
    ) -> "Problem":
        """Make a problem from any kind of networkx graph.

        Edges may have the columns of a links table as attributes. An undirected edge has its full capacity
        each way. Nodes are named by `str`.

        `demands` is a dict or a Series by (source, target), a DataFrame with the columns of a demands table,
        a square DataFrame labelled by node, or a square array, ordered as a matrix without labels is.
        `weights`, by (source, target), are for `fair`. `requests`, in place of demands, are for `admission`:
        a list of dicts or a DataFrame, with the columns of a requests table. The other options are those of
        `read`.
        """
        check_names(options, declared_in(GraphKeywords), "Problem.from_networkx")
        turns, checked = options.pop("turns", None), ReadOptions(**options)
        draft = from_graph(graph, checked.chosen)
        checked = open_turns(turns, draft, checked)
        if sum(given is not None for given in (demands, checked.gravity, requests)) != 1:
            raise InputError(
                "give either demands, as {(source, target): amount}, or gravity=TOTAL, or requests"
            )
        network = build_network(draft, checked)
        if requests is not None:
            wanted = _read_requests(requests, network)
        else:
            wanted = read_demands({} if demands is None else demands, connected := connect_areas(network))
            network = connected if wanted.goes_beyond(len(network.nodes)) else network
        if weights is not None:
            _add_weights(wanted, weights, network)
        return cls(assemble_problem(network, wanted, checked))

    @property
    def warnings(self) -> list[str]:
        """Every assumption made while reading, and every column that was not used."""
        return self._model.warnings

    def __repr__(self) -> str:
        network, demands = self._model.network, self._model.demands
        sizes = (
            (len(network.nodes), "node"),
            (len(network.ids), "directed link"),
            (len(demands), "commodity"),
        )
        warned = f"; see its {pluralize(len(self.warnings), 'warning')}" * bool(self.warnings)
        total = amount(float(demands.amount.sum()))
        return f"<evenflow.Problem: {', '.join(pluralize(*size) for size in sizes)}, demand {total}{warned}>"

    def _repr_html_(self) -> str:
        network, demands = self._model.network, self._model.demands
        rows = [
            ("Nodes", f"{len(network.nodes):,}"),
            ("Links", f"{len(network.ids):,}"),
            ("Commodities", f"{len(demands):,}"),
            ("Demand", amount(float(demands.amount.sum()))),
        ]
        return html_table("evenflow.Problem", rows, warning_lines(self.warnings))


def model_of(problem: object) -> model.Problem:
    """Return the model behind a user's `problem` argument, or say how to make a Problem from what it is."""
    if isinstance(problem, Problem):
        return problem._model
    if hasattr(type(problem), "adjacency"):
        raise wrong_type("problem", problem, "pass evenflow.Problem.from_networkx(graph, demands)")
    if isinstance(problem, str | os.PathLike) or in_memory.is_frame(problem):
        raise wrong_type("problem", problem, "pass evenflow.read(network, demands)")
    raise wrong_type("problem", problem, "pass a Problem, from evenflow.read or Problem.from_networkx")


def read_demands(demands: object, network: Network) -> DemandDraft:
    return in_memory.read_demands(demands, network, "demands", f"pass {in_memory.DEMAND_FORMS}")


def _read_requests(requests: Any, network: Network) -> DemandDraft:
    if in_memory.is_frame(requests):
        return in_memory.read_demands(requests, network, "requests", "")
    if isinstance(requests, str | bytes | Mapping) or not isinstance(requests, Iterable):
        raise wrong_type("requests", requests, "pass a list of dicts, or a DataFrame")
    rows: list[Row] = []
    amounts = []
    draft = DemandDraft("the demands", RowListing("the demands", rows))
    for at, row in enumerate(requests):
        if not isinstance(row, Mapping) or not {"source", "target", "demand"} <= row.keys():
            raise InputError(
                f"{quote(row)} is not a request; write a dict with source, target, demand and benefit"
            )
        where = f"requests[{at}]"
        source, target = (network.node(str(row[end]), where) for end in ("source", "target"))
        amounts.append((source, target, quantity(row["demand"], "demand", where)))
        rows.append((where, dict(row)))
    draft.add_rows(amounts)
    for key in dict.fromkeys(str(key) for _, row in rows for key in row):
        known = key in Request._fields
        draft.fields.append(
            Field(
                draft.name, key, key * known, USED if known else UNUSED, "no field of a request" * (not known)
            )
        )
    return draft


def _add_weights(wanted: DemandDraft, weights: Any, network: Network) -> None:
    """List the demands again as rows, with the weights as their `weight` column."""
    if in_memory.is_series(weights):
        weights = weights.dropna()
    elif not isinstance(weights, Mapping):
        raise wrong_type("weights", weights, "pass a dict or a Series by (source, target)")
    pairs, by_pair = {(source, target) for source, target, _ in wanted.rows()}, {}
    ends = in_memory.pairs_of([key for key, _ in weights.items()], network, "weights", []).tolist()
    for (key, weight), (source, target) in zip(weights.items(), ends, strict=True):
        if (pair := (source, target)) not in pairs:
            raise InputError(f"weights[{key!r}] has no demand; add one, or drop the weight")
        by_pair[pair] = weight
    rows = []
    for source, target, demand in wanted.rows() if by_pair else ():
        names = network.nodes[source], network.nodes[target]
        cells = {
            "source": names[0],
            "target": names[1],
            "demand": demand,
            "weight": by_pair.get((source, target)),
        }
        rows.append((f"weights[{names!r}]", cells))
    if rows:
        wanted.listing = RowListing(wanted.name, rows)


def read(network: Source, demands: Source | None = None, **options: Unpack[ReadKeywords]) -> Problem:
    """Read a network and its demands. Bad input raises InputError.

    `network` is a path, a GMNS folder, an open file, a DataFrame with the columns of a links table, or a name
    such as "topohub:sndlib/germany50". `demands` is a path, "FILE.omx:NAME", an open file, a DataFrame with
    the columns of a demands table, a square DataFrame labelled by node, a Series or dict by (source, target),
    or a square array. NaN is an empty cell. Without `demands`, they are those that come with the network.

    `columns` may be a dict such as {"capacity": "Speed"}, and `node_order` a list of names. `nodes`,
    `classes` and `turns` may be open files or DataFrames.
    """
    began = time.perf_counter()
    check_names(options, declared_in(ReadKeywords), "read")
    tables = options.pop("nodes", None), options.pop("classes", None), options.pop("turns", None)
    problem = read_problem(network, demands, ReadOptions(**options), *tables)
    return Problem(problem, time.perf_counter() - began)


read.__doc__ = (read.__doc__ or "").rstrip(" ") + options_section(declared_in(ReadKeywords))
