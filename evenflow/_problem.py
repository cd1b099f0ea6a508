"""Problems, as users make them."""

import time
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from flowmodel.errors import InputError, pluralize, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.node_link import from_graph
from flowmodel.formats.read import Location, ReadOptions, assemble_problem, read_problem
from flowmodel.model import problem as model


class Problem:
    """A network and its demands. Make one with `evenflow.read` or `Problem.from_networkx`."""

    def __init__(self, _model: model.Problem, _read_seconds: float = 0.0) -> None:
        self._model = _model
        self._read_seconds = _read_seconds

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        demands: Mapping[tuple[Any, Any], float] | None = None,
        *,
        scale: float | None = None,
        gravity: float | None = None,
        capacity: float | None = None,
        latency: str | None = None,
        toll_factor: float | None = None,
        distance_factor: float | None = None,
        weights: Mapping[tuple[Any, Any], float] | None = None,
        requests: Iterable[Mapping[str, Any]] | None = None,
    ) -> "Problem":
        """A problem on any kind of networkx graph, with demands by (source, target).

        Edges may have the columns of a links CSV as attributes. An undirected edge has its full capacity each
        way. Nodes are named by `str`. `weights` are for `fair`. `requests`, in place of demands, are for
        `admission`: each is a dict with the columns of a requests CSV. The other options are those of `read`.
        """
        if [demands, gravity, requests].count(None) != 2:
            raise InputError(
                "give either demands, as {(source, target): amount}, or gravity=TOTAL, or requests"
            )
        read_options, notes = (
            ReadOptions(scale, gravity, capacity, False, latency, toll_factor, distance_factor),
            list[str](),
        )
        network = from_graph(graph).finish(read_options.capacity, False, notes)
        wanted = demand_draft(network, demands or {})
        rows = [(f"requests[{at}]", _request(row)) for at, row in enumerate(requests or ())]
        for where, row in rows:
            source, target = (network.node(str(row[end]), where) for end in ("source", "target"))
            wanted.add(source, target, row["demand"], where)
        if weights:
            for pair in weights.keys() - (demands or {}).keys():
                raise InputError(f"weights[{pair!r}] has no demand; add one, or drop the weight")
            rows = [
                (
                    f"weights[{pair!r}]",
                    {"source": pair[0], "target": pair[1], "demand": amount, "weight": weights.get(pair)},
                )
                for pair, amount in (demands or {}).items()
            ]
        wanted.listing = model.Listing(wanted.name, lambda: iter(rows)) if rows else None
        return cls(assemble_problem(network, wanted, read_options, notes))

    @property
    def warnings(self) -> list[str]:
        """Every assumption made while reading."""
        return list(self._model.notes)

    def __repr__(self) -> str:
        network = self._model.network
        sizes = (
            (len(network.nodes), "node"),
            (len(network.ids), "link"),
            (len(self._model.demands), "commodity"),
        )
        return f"<evenflow.Problem: {', '.join(pluralize(*size) for size in sizes)}>"


def demand_draft(network: model.Network, demands: Mapping[tuple[Any, Any], float]) -> DemandDraft:
    draft = DemandDraft("the demands")
    for pair, amount in demands.items():
        where = f"demands[{pair!r}]"
        source, target = (network.node(str(end), where) for end in _ends(pair))
        draft.add(source, target, amount, where)
    return draft


def _request(row: object) -> dict[str, Any]:
    if not isinstance(row, Mapping) or not {"source", "target", "demand"} <= row.keys():
        raise InputError(
            f"{quote(row)} is not a request; write a dict with source, target, demand and benefit"
        )
    return dict(row)


def _ends(pair: object) -> tuple[Hashable, Hashable]:
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise InputError(f"the demand key {quote(pair)} is not a pair; write (source, target)")
    return pair


def read(
    network: Location,
    demands: Location | None = None,
    *,
    scale: float | None = None,
    gravity: float | None = None,
    capacity: float | None = None,
    undirected: bool = False,
    latency: str | None = None,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    nodes: Location | None = None,
    encoding: str | None = None,
    all_paths: bool = False,
) -> Problem:
    """Read a network file, or a name such as "topohub:sndlib/germany50", and its demands.

    `scale` multiplies the demands. `gravity` makes demands that sum to it. `capacity` is for links that have
    none. With `undirected`, each listed link runs both ways. `latency` is "bpr" or "mm1", for links
    that name no function; the factors weigh tolls and lengths against time. `nodes` is a file of
    coordinates. `encoding` is the code page of files that are not Unicode. `all_paths` lifts a file's hop
    limits and admissible paths. Bad input raises InputError.
    """
    began = time.perf_counter()
    read_options = ReadOptions(
        scale, gravity, capacity, undirected, latency, toll_factor, distance_factor, encoding, all_paths
    )
    problem = read_problem(network, demands, read_options, nodes=nodes)
    return Problem(problem, time.perf_counter() - began)
