"""From files and options to a problem."""

import codecs
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flowmodel.arrays import sum_by
from flowmodel.errors import InputError, flag, pluralize, quote
from flowmodel.formats import csv_files, tntp
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import apply_factors
from flowmodel.formats.parsing.numbers import positive, quantity
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.recognize import demand_drafts, network_draft
from flowmodel.formats.road_cells import form_named
from flowmodel.formats.sndlib import admissible_paths
from flowmodel.model.problem import Demands, Network, Problem
from flowmodel.model.roads import FORMS, POLYNOMIAL

Location = str | os.PathLike[str]
MOST_PAIRS = 100_000_000


@dataclass(frozen=True)
class ReadOptions:
    """The options that fill in or alter what the files say."""

    scale: float | None = None
    gravity: float | None = None
    capacity: float | None = None
    undirected: bool = False
    latency: str | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    encoding: str | None = None
    all_paths: bool = False

    def __post_init__(self) -> None:
        for name in ("scale", "gravity", "capacity"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(getattr(self, name), f"--{name}"))
        for name in ("toll_factor", "distance_factor"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, quantity(getattr(self, name), flag(name)))
        try:
            b"a".decode(codecs.lookup(str(self.encoding or "utf-8")).name, "ignore")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {quote(self.encoding)} is unknown; write one such as cp1250"
            ) from None
        if self.latency is not None:
            if (form := form_named(self.latency, "--latency")) == POLYNOMIAL:
                raise InputError("--latency polynomial has no coefficients; give the links a column of them")
            object.__setattr__(self, "latency", FORMS[form])


def read_problem(
    network: Location, demands: Location | None, read_options: ReadOptions, nodes: Location | None = None
) -> Problem:
    return next(read_series(network, [] if demands is None else [demands], read_options, nodes, single=True))[
        1
    ]


def read_series(
    network: Location,
    demands: Sequence[Location],
    read_options: ReadOptions,
    nodes: Location | None = None,
    single: bool = False,
) -> Iterator[tuple[str, Problem]]:
    """A problem for each traffic matrix of the files, with its name; with no file, the network's own."""
    if demands and read_options.gravity is not None:
        raise InputError(
            f"--gravity makes demands, and {os.fspath(demands[0])} has some too; drop one of them"
        )
    draft, notes = network_draft(os.fspath(network), read_options.encoding), list[str]()
    if nodes is not None:
        tntp.read_positions(read_text(Path(nodes), read_options.encoding), draft)
    built = draft.finish(read_options.capacity, read_options.undirected, notes)
    if not demands:
        own = draft.demands or (
            draft.demand_sheet and csv_files.read_demands(draft.demand_sheet, built, draft.unit)
        )
        problem = assemble_problem(built, own or DemandDraft(draft.name), read_options, notes)
        yield draft.name, replace(problem, bare=draft.name * (not own and read_options.gravity is None))
    for path in demands:
        for wanted in demand_drafts(Path(path), built, draft.unit, read_options.encoding, single, notes):
            if len({draft.declared_zones, wanted.declared_zones} - {None}) > 1:
                zones = f"{wanted.declared_zones} zones, and the network {draft.declared_zones}"
                wanted.notes.append(f"{wanted.name} declares {zones}")
            yield wanted.name, assemble_problem(built, wanted, read_options, list(notes))


def check_demand(problem: Problem) -> None:
    if problem.bare:
        raise InputError(
            f"{problem.bare} holds no demands; name a demands file after it, or pass --gravity TOTAL"
        )


def assemble_problem(
    network: Network, wanted: DemandDraft, read_options: ReadOptions, notes: list[str]
) -> Problem:
    if read_options.gravity is None:
        demands = wanted.finish(notes)
    else:
        demands = gravity(network, read_options.gravity)
        notes.append(f"demands follow a gravity model of the capacities, and sum to {read_options.gravity:g}")
    if read_options.scale is not None:
        demands = replace(demands, amount=demands.amount * read_options.scale)
    tunnels = None
    if read_options.all_paths:
        demands = replace(demands, hop_limit=None)
    elif read_options.gravity is None:
        tunnels = admissible_paths(wanted, network, demands, notes)
        if demands.hop_limit is not None:
            limited = pluralize(int(np.count_nonzero(demands.hop_limit)), "commodity")
            notes.append(f"{wanted.name}: kept to the hop limits of {limited}; --all-paths lifts them")
    network = apply_factors(network, wanted.factors)
    return Problem(
        network,
        demands,
        tunnels,
        notes=tuple(notes),
        read_options=vars(read_options),
        listing=wanted.listing if read_options.gravity is None else None,
    )


def gravity(network: Network, total: float) -> Demands:
    """Demand in proportion to the capacity out of the source times the capacity into the target."""
    if len(network.nodes) ** 2 > MOST_PAIRS:
        raise InputError(
            f"--gravity on {len(network.nodes):,} nodes makes over {MOST_PAIRS:,} pairs; give demands"
        )
    capacity = network.capacity * network.usable / (network.capacity.max() or 1.0)
    leaving, entering = (sum_by(end, capacity, len(network.nodes)) for end in (network.tail, network.head))
    matrix = np.outer(leaving, entering)
    np.fill_diagonal(matrix, 0.0)
    source, target = np.nonzero(matrix)
    amount = matrix[source, target]
    return Demands(source.astype(np.int32), target.astype(np.int32), amount / amount.sum() * total)
