"""A job: all that an actor needs to know, published on the board as one record."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from billboard.codec import Record, decode, encode
from flowmodel.arrays import Flags, Ints
from flowmodel.paths import Paths
from flowmodel.problem import Demands, Network, Problem
from flowmodel.requests import Decisions, Requests, decisions_from
from flowmodel.roads import Roads
from flowmodel.search import Graph, Group, graph_of, group_of, routable
from flowmodel.timing import TIMED
from flowmodel.weather import STEADY, Weather


@dataclass(frozen=True)
class Tuning:
    """The choices that agents see."""

    objective: str = "congestion"
    rule: str = "descent"
    gap: float = 1e-3
    epsilon: float = 0.1
    speed: float = 1.0
    seed: int = 0
    ticks: int = 0
    delta: float = 0.1
    price_of_anarchy: bool = False
    splits: str = "decay"
    iterations: int = 0
    unlimited: bool = False

    @property
    def by_router(self) -> bool:
        """Whether the agents are routers, and not commodities."""
        return self.objective == "delivery"


class Start(NamedTuple):
    """What stands in for a missing entry, and for a missing shared record."""

    paths: Paths
    shared: Record


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    tuning: Tuning
    slots: int
    owner: Ints
    """The slot of each agent."""
    routable: Flags
    start: Start | None = None
    weather: Weather = STEADY
    revision: int = 0
    """Counts live changes, so that undoing one does not bring back an earlier epoch."""
    began: float = 0.0
    """When agents could first route, by the board's clock."""
    decided: Decisions | None = None
    """Under `admission`, the first requests' decisions, which are final."""

    @cached_property
    def graph(self) -> Graph:
        return graph_of(self.problem.network)

    @cached_property
    def everyone(self) -> Group:
        return group_of(self.problem, np.flatnonzero(self.routable))

    def group(self, slot: int) -> Group:
        """The commodities that a slot must route."""
        if slot not in self._groups:
            self._groups[slot] = group_of(self.problem, np.flatnonzero(self.routable & (self.owner == slot)))
        return self._groups[slot]

    def shared(self, data: bytes) -> Record:
        """The shared record in the board's bytes."""
        return self.start.shared if self.start is not None and not data else decode(data)

    @cached_property
    def _groups(self) -> dict[int, Group]:
        return {}

    def revised(self, problem: Problem) -> "Job":
        """The job after a live change. No agent changes slot; one that joins goes where its source is."""
        owner, source = self.owner, problem.demands.source
        owned = not self.tuning.by_router and problem.requests is None
        for joining in range(len(owner), len(source) * owned):
            load = np.bincount(owner, minlength=self.slots).astype(np.float64)
            load[owner[source[:joining] == source[joining]]] -= len(source) * (load.min() > 0)
            owner = np.append(owner, np.int32(np.argmin(load)))
        return replace(
            self,
            problem=problem,
            owner=owner,
            routable=routable(problem),
            weather=self.weather.facing(problem),
            revision=self.revision + 1,
        )

    def encoded(self) -> bytes:
        problem, tunnels = self.problem, self.problem.tunnels
        return encode(
            _fields(self)
            | {
                "tuning": asdict(self.tuning),
                "start": None if self.start is None else (self.start.paths._asdict(), self.start.shared),
                "problem": _fields(problem)
                | {
                    "network": _fields(problem.network) | {"position": None},
                    "demands": _fields(problem.demands),
                    "tunnels": None if tunnels is None else tunnels._asdict(),
                    "notes": (),
                    "listing": None,
                },
            }
        )


def new_job(
    problem: Problem, tuning: Tuning, slots: int, start: Start | None = None, weather: Weather = STEADY
) -> Job:
    """Share the agents among slots. A source's commodities stay together, so one search serves them all."""
    source = problem.demands.source
    sizes = np.bincount(source)
    if tuning.by_router:
        owner = np.argsort(_by_vicinity(problem.network)) * slots // len(problem.network.nodes)
    elif tuning.objective in TIMED and slots <= np.count_nonzero(sizes):
        # Travellers from near each other compete for the same roads, and one actor settles that sooner.
        order = _by_vicinity(problem.network)
        rank = np.argsort(order[np.isin(order, source)])
        owner = (rank * slots // len(rank))[np.unique(source, return_inverse=True)[1]]
    elif slots <= np.count_nonzero(sizes):
        rank = np.argsort(np.argsort(-sizes, kind="stable"))
        owner = rank[source] % slots
    else:
        owner = np.argsort(np.argsort(source, kind="stable")) * slots // max(len(source), 1)
    return Job(problem, tuning, slots, owner.astype(np.int32), routable(problem), start, weather)


def _by_vicinity(network: Network) -> Ints:
    """The nodes in an order that keeps neighbours close, so that few links join different slots."""
    from scipy.sparse import csgraph, csr_array

    links = csr_array((np.ones(len(network.ids)), (network.tail, network.head)), (len(network.nodes),) * 2)
    return np.asarray(csgraph.reverse_cuthill_mckee(links))


def decoded_job(data: bytes) -> Job:
    """The job in bytes whose digest was checked."""
    record = decode(data)
    problem, tunnels = record["problem"], record["problem"]["tunnels"]
    network = problem["network"] | {key: tuple(problem["network"][key]) for key in ("nodes", "ids")}
    network["roads"] = network["roads"] and Roads(*network["roads"])
    problem |= {
        "network": Network(**network),
        "demands": Demands(**problem["demands"]),
        "tunnels": None if tunnels is None else Paths(**tunnels),
        "notes": (),
        "requests": problem["requests"] and Requests(*problem["requests"]),
    }
    start = None if record["start"] is None else Start(Paths(**record["start"][0]), record["start"][1])
    parts: Record = {
        **record,
        "problem": Problem(**problem),
        "tuning": Tuning(**record["tuning"]),
        "start": start,
        "decided": record["decided"] and decisions_from(record["decided"]),
        "weather": Weather(*record["weather"]),
    }
    return Job(**parts)


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}
