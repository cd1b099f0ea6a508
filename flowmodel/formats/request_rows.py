"""Requests for admission, one by one: from a file's rows, a caller's arguments or a log."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import starts_of
from flowmodel.errors import InputError, pluralize, quote
from flowmodel.formats.demand_draft import ADDED_UP, DROPPED
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.model.requests import Requests
from flowmodel.quantities import positive, quantity

NO_REQUESTS = Requests(
    (), np.empty(0), np.empty(0), np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0)
)


class Request(NamedTuple):
    id: str
    source: int
    target: int
    demand: float
    benefit: float
    start: float
    end: float
    machines: tuple[tuple[int, float], ...]
    """The (link, usage) pairs that the request may use, or an empty tuple if it may use every link."""

    def cells(self, network: Network) -> dict[str, Any]:
        """Return the request as the cells that `request_from` takes."""
        return self._asdict() | {
            "source": network.nodes[self.source],
            "target": network.nodes[self.target],
            "end": self.end if self.end < math.inf else None,
            "machines": {network.ids[link]: usage for link, usage in self.machines},
        }


def request_from(cells: Mapping[str, Any], network: Network, where: str) -> Request:
    """Parse a request from its cells. By default the benefit is the demand, and the span is all of time."""
    given = {name: value for name, value in cells.items() if value is not None and value != ""}
    for name in ("id", "source", "target", "demand"):
        if name not in given:
            raise InputError(f"{where}: the request has no {name}; give it one")
    source, target = (network.node(str(given[end]), where) for end in ("source", "target"))
    if source == target:
        raise InputError(f"{where}: a request from {quote(given['source'])} to itself uses no link; drop it")
    demand = positive(given["demand"], f"{where}: demand")
    start = quantity(given.get("start", 0), "start", where)
    end = math.inf if str(given.get("end", "inf")) == "inf" else quantity(given["end"], "end", where)
    if end <= start:
        raise InputError(f"{where}: end {quote(given['end'])} is not after the start, {start:g}; correct it")
    benefit = positive(given.get("benefit", demand), f"{where}: benefit")
    machines = _machines(given.get("machines", {}), network, where)
    return Request(str(given["id"]), source, target, demand, benefit, start, end, machines)


def _machines(listed: Any, network: Network, where: str) -> tuple[tuple[int, float], ...]:
    """Return (link, usage) pairs from a mapping {id: usage}, or from text such as "m1=0.5 | m2"."""
    if not isinstance(listed, Mapping):
        parts = (part.strip() for part in str(listed).split("|"))
        listed = dict(part.rpartition("=")[::2] if "=" in part else (part, "1") for part in parts)
    try:
        usage = {str(name).strip(): positive(each, "usage") for name, each in listed.items()}
        return tuple(sorted((link, usage[name]) for name in usage for link in network.links_called(name)))
    except InputError as error:
        raise InputError(f'{where}: in machines, which read "m1=0.5 | m2=1", {error}') from None


def machines_text(request: Request, network: Network) -> str:
    return " | ".join(f"{name}={usage!r}" for name, usage in request.cells(network)["machines"].items())


def listed_requests(problem: Problem) -> tuple[list[Request], list[str]]:
    """Return the problem's demands as unmerged requests, and the problem's notes updated for that reading."""
    network, demands, listing = problem.network, problem.demands, problem.reading.listing
    rows: Iterable[tuple[str, Mapping[str, Any]]] = (
        ("the demands", dict(zip(("source", "target", "demand"), (*problem.pair(at), amount), strict=True)))
        for at, amount in enumerate(demands.amount.tolist())
    )
    notes, scale, found, bare, idle, repeats = list(problem.reading.notes), 1.0, dict[str, Request](), 0, 0, 0
    if listing is not None:
        merged = f"{listing.name}: {ADDED_UP}", f"{listing.name}: {DROPPED}"
        notes = [note for note in notes if not note.startswith(merged)]
        rows, scale = listing.rows(Request._fields), float(problem.reading.options.get("scale") or 1.0)
    for number, (where, cells) in enumerate(rows, 1):
        amount = quantity(cells.get("demand"), "demand", where) * scale
        if not amount or cells.get("source") == cells.get("target"):
            idle += 1
            continue
        name = f"row-{number}" if cells.get("id") in (None, "") else cells["id"]
        request = request_from({**cells, "demand": amount, "id": name}, network, where)
        bare, repeats = bare + (cells.get("benefit") in (None, "")), repeats + (request.id in found)
        check_same(found.setdefault(request.id, request), request, where)
    for count, note in (
        (bare, "the benefit is taken to be the demand for {}"),
        (idle, "left out {} for nothing, or from a node to itself"),
        (repeats, "left out {} that came again under one id"),
    ):
        notes += [note.format(pluralize(count, "request"))] * bool(count)
    return list(found.values()), notes


def check_same(earlier: Request, request: Request, where: str) -> None:
    if earlier != request:
        field = next(name for name in Request._fields if getattr(earlier, name) != getattr(request, name))
        raise InputError(
            f"{where}: id {quote(request.id)} is that of an earlier request with another {field};"
            " give this one an id of its own"
        )


def add_requests(problem: Problem, more: Sequence[Request]) -> Problem:
    """Return the problem with `more` after its requests, or in place of its demands if it has no requests."""
    old, demands = problem.requests or NO_REQUESTS, problem.demands

    def extend(array: Any, field: str) -> Any:
        return np.append(array[: len(old.ids)], np.array([getattr(one, field) for one in more], array.dtype))

    listed = [machine for request in more for machine in request.machines]
    counts = np.append(np.diff(old.first_machine), np.array([len(one.machines) for one in more], np.int64))
    requests = Requests(
        (*old.ids, *(request.id for request in more)),
        extend(old.benefit, "benefit"),
        extend(old.start, "start"),
        extend(old.end, "end"),
        starts_of(counts),
        np.append(old.machine, np.array([link for link, _ in listed], np.int32)),
        np.append(old.usage, [usage for _, usage in listed]),
    )
    ends = extend(demands.source, "source"), extend(demands.target, "target")
    return replace(problem, demands=Demands(*ends, extend(demands.amount, "demand")), requests=requests)


def request_at(problem: Problem, number: int) -> Request:
    demands, requests = problem.demands, problem.requests
    assert requests is not None
    listed = slice(requests.first_machine[number], requests.first_machine[number + 1])
    return Request(
        requests.ids[number],
        int(demands.source[number]),
        int(demands.target[number]),
        float(demands.amount[number]),
        float(requests.benefit[number]),
        float(requests.start[number]),
        float(requests.end[number]),
        tuple(zip(requests.machine[listed].tolist(), requests.usage[listed].tolist(), strict=True)),
    )
