"""Build a problem from files and options."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flowmodel.arrays import sum_by
from flowmodel.errors import InputError, flag, pluralize, quote, wrong_type
from flowmodel.formats import csv_files, in_memory, tntp
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import apply_factors
from flowmodel.formats.parsing.numbers import positive, quantity, switch
from flowmodel.formats.parsing.text import decode_text
from flowmodel.formats.recognize import contents_of, demand_drafts, network_draft
from flowmodel.formats.road_cells import form_named
from flowmodel.formats.sndlib import admissible_paths
from flowmodel.model.problem import Demands, Network, Problem
from flowmodel.model.roads import FORMS, POLYNOMIAL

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
        for name in ("undirected", "all_paths"):
            object.__setattr__(self, name, switch(getattr(self, name), name))
        if not isinstance(self.encoding, str | None):
            raise wrong_type("encoding", self.encoding, 'pass the name of a code page, such as "cp1250"')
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


def read_problem(network: object, demands: object, options: ReadOptions, nodes: object = None) -> Problem:
    """Read a network with one set of demands. If `demands` is None, they are those of the network's file."""
    if demands is not None and options.gravity is not None:
        raise InputError("--gravity makes demands, and demands are given too; drop one of them")
    draft = network_draft(network, options.encoding)
    if in_memory.is_frame(nodes):
        tntp.read_positions(in_memory.frame_text(nodes, "the nodes DataFrame"), draft)
    elif nodes is not None:
        name, data = contents_of(nodes, "nodes", "pass a path, an open file or a DataFrame of node, x and y")
        tntp.read_positions(decode_text(name, data, options.encoding), draft)
    built = draft.finish(options.capacity, options.undirected)
    if demands is not None:
        return next(read_matrices(built, demands, options, single=True))[1]
    own = draft.demands or (draft.demand_sheet and csv_files.read_demands(draft.demand_sheet, built))
    problem = assemble_problem(built, own or DemandDraft(draft.name), options)
    return replace(problem, bare=draft.name * (not own and options.gravity is None))


def read_matrices(
    network: Network, demands: object, options: ReadOptions, single: bool = False
) -> Iterator[tuple[str, Problem]]:
    """Yield the name of each traffic matrix in `demands`, and the problem that it makes on the network."""
    for wanted in demand_drafts(demands, network, options.encoding, single):
        if len({network.origin.declared_zones, wanted.declared_zones} - {None}) > 1:
            zones = f"{wanted.declared_zones} zones, and the network {network.origin.declared_zones}"
            wanted.notes.append(f"{wanted.name} declares {zones}")
        yield wanted.name, assemble_problem(network, wanted, options)


def check_demand(problem: Problem) -> None:
    if problem.bare:
        raise InputError(
            f"{problem.bare} holds no demands; name a demands file after it, or pass --gravity TOTAL"
        )


def assemble_problem(network: Network, wanted: DemandDraft, read_options: ReadOptions) -> Problem:
    notes = list(network.origin.notes)
    if read_options.gravity is None:
        demands = wanted.finish(notes)
    else:
        demands = gravity(network, read_options.gravity)
        notes.append(f"demands follow a gravity model of the capacities, and sum to {read_options.gravity:g}")
    if read_options.scale is not None:
        demands = replace(demands, amount=demands.amount * read_options.scale)
    tunnels = None
    if read_options.all_paths:
        demands = replace(demands, columns={})
    elif read_options.gravity is None:
        tunnels = admissible_paths(wanted, network, demands, notes)
        if "hop_limit" in demands.columns:
            limited = pluralize(int(np.count_nonzero(demands.columns["hop_limit"])), "commodity")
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
    """Make demands in proportion to the capacity out of the source times the capacity into the target."""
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
