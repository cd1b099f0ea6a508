"""Build a problem from files and options."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flowmodel.arrays import sum_by
from flowmodel.errors import InputError, pluralize, quote, suggestion
from flowmodel.formats import in_memory
from flowmodel.formats.class_demands import classes_by_table
from flowmodel.formats.class_table import read_class_table
from flowmodel.formats.counts import COUNTED
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_building import apply_factors, build_network
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_table import node_grid, read_nodes
from flowmodel.formats.options import ReadOptions as ReadOptions
from flowmodel.formats.parsing.rates import rate_in, unit_ratio
from flowmodel.formats.parsing.text import decode_text
from flowmodel.formats.parsing.vocabulary import TERMS, bare, parse_heading
from flowmodel.formats.recognize import contents_of, demand_drafts, demands_in, network_draft
from flowmodel.formats.sndlib import admissible_paths
from flowmodel.formats.turn_tables import OF_TURNS, open_turns
from flowmodel.formats.wide_zones import connect_areas
from flowmodel.model.demands import WITHOUT_DEMANDS, Demands
from flowmodel.model.fields import UNUSED, Field
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.model.read_record import ReadRecord

MOST_PAIRS = 100_000_000


def read_problem(
    network: object,
    demands: object,
    options: ReadOptions,
    nodes: object = None,
    classes: object = None,
    turns: object = None,
) -> Problem:
    """Read a network with one set of demands. If `demands` is None, they are those of the network's file."""
    if demands is not None and options.gravity is not None:
        raise InputError("--gravity makes demands, and demands are given too; drop one of them")
    draft = network_draft(network, options, with_nodes=nodes is None)
    if nodes is not None:
        options = _read_nodes(nodes, draft, options)
    options = open_turns(turns, draft, options)
    if draft.scale is not None and demands is None and options.gravity is None and options.scale is None:
        options = options.changing(scale=draft.scale)
        draft.remark(f"settings.yml multiplies the demands by {draft.scale:g}; --scale overrules that")
    if classes is None:
        return _with_demands(draft, build_network(draft, options), demands, options)
    table = read_class_table(classes, options)
    options = options.changing(classes=table.name)
    built = build_network(draft, options, [row.uses for row in table.rows if row.uses])
    common, unchecked = None, options.changing(columns=None)
    comes_with_demands = draft.demands is not None or draft.demand_table is not None
    if (
        demands is not None
        or options.gravity is not None
        or (comes_with_demands and not all(row.demands for row in table.rows))
    ):
        common = _with_demands(draft, built, demands, unchecked)
    plain = unchecked.changing(gravity=None)
    problem = classes_by_table(table, common, built, lambda path: _with_demands(draft, built, path, plain))
    for name, heading in options.chosen:
        _check_choice(name, heading, problem.reading.fields)
    return problem.with_reading(options=vars(options))


def _with_demands(draft: NetworkDraft, built: Network, demands: object, options: ReadOptions) -> Problem:
    if demands is not None:
        return next(read_matrices(built, demands, options, single=True))[1]
    own = draft.demands
    if draft.demand_table and options.gravity is None:
        own = next(demands_in(draft.demand_table, connected := connect_areas(built), single=True))
        built = connected if own.goes_beyond(len(built.nodes)) else built
    if own is None and options.gravity is None:
        own = DemandDraft(draft.name)
        own.refusal = f"{draft.name} holds no demands; {WITHOUT_DEMANDS}"
        return _assemble(built, own, options)
    return assemble_problem(built, own or DemandDraft(draft.name), options)


def _read_nodes(nodes: object, draft: NetworkDraft, options: ReadOptions) -> ReadOptions:
    """Read a table of nodes. Return the options with its path, and with whether `verify` needs it."""
    if in_memory.is_frame(nodes):
        grid = in_memory.frame_grid(nodes, "the nodes DataFrame")
    else:
        name, data = contents_of(nodes, "nodes", "pass a path, an open file or a DataFrame of node, x and y")
        grid = node_grid(decode_text(name, data, options.encoding), options.chosen)
    zones, areas, complete = draft.zone_nodes, draft.areas, draft.gmns is not None
    read_nodes(grid, draft, complete)
    if not isinstance(nodes, str | os.PathLike):
        return options
    only_place = not complete and draft.zone_nodes is zones and draft.areas is areas
    return options.changing(nodes=grid.name, nodes_only_place=only_place)


def read_matrices(
    network: Network, demands: object, options: ReadOptions, single: bool = False
) -> Iterator[tuple[str, Problem]]:
    """Yield the name of each traffic matrix in `demands`, and the problem that it makes on the network."""
    connected = connect_areas(network)
    for wanted in demand_drafts(demands, connected, options.encoding, single):
        if len({network.origin.declared_zones, wanted.declared_zones} - {None}) > 1:
            zones = f"{wanted.declared_zones} zones, and the network {network.origin.declared_zones}"
            wanted.notes.append(f"{wanted.name} declares {zones}")
        network = connected if wanted.goes_beyond(len(network.nodes)) else network
        yield wanted.label, assemble_problem(network, wanted, options)


def check_demand(problem: Problem) -> None:
    if problem.reading.refusal:
        raise InputError(problem.reading.refusal)


def assemble_problem(network: Network, wanted: DemandDraft, options: ReadOptions) -> Problem:
    problem = _assemble(network, wanted, options)
    for name, heading in options.chosen:
        _check_choice(name, heading, problem.reading.fields)
    return problem


def _check_choice(name: str, heading: str, fields: tuple[Field, ...]) -> None:
    """Refuse a --column that changed nothing, since the user meant it to."""
    spelt = {bare(heading), parse_heading(heading).name}
    found = [field for field in fields if spelt & {bare(field.heading), parse_heading(field.heading).name}]
    choice = quote(f"{name}={heading}")
    if name.removesuffix("_ab").removesuffix("_ba") not in TERMS:
        remedy = suggestion(name, TERMS, "write a name such as source, target, capacity, weight or demand")
        raise InputError(f"--column {choice}: evenflow has no column {quote(name)}; {remedy}")
    if name in (*COUNTED, *OF_TURNS):  # Tables of counts and of turns are read later.
        return
    if heading and not found:
        remedy = suggestion(
            heading, (field.heading for field in fields), "evenflow inspect lists those there are"
        )
        raise InputError(f"--column {choice}: no input has a filled column {quote(heading)}; {remedy}")
    if heading and all(field.role == UNUSED and not field.name for field in found):
        raise InputError(f"--column {choice}: {found[0].file} is not read for {name}; correct the name")


def _assemble(network: Network, wanted: DemandDraft, options: ReadOptions) -> Problem:
    notes = list(network.origin.notes)
    if options.gravity is None:
        demands = wanted.finish(notes)
    else:
        wanted = DemandDraft(wanted.name)
        demands = gravity(network, _total(options.gravity, network, notes))
    if options.scale is not None:
        demands = replace(demands, amount=demands.amount * options.scale)
    tunnels = None
    if options.all_paths:
        demands = replace(demands, columns={})
    else:
        tunnels = admissible_paths(wanted, network, demands, notes)
        if "hop_limit" in demands.columns:
            limited = pluralize(int(np.count_nonzero(demands.columns["hop_limit"])), "commodity")
            notes.append(f"{wanted.name}: kept to the hop limits of {limited}; --all-paths lifts them")
    fields = tuple(dict.fromkeys((*network.origin.fields, *wanted.fields)))
    reading = ReadRecord(tuple(notes), fields, vars(options), wanted.refusal, wanted.listing)
    return Problem(apply_factors(network, wanted.factors), demands, tunnels, reading=reading)


def _total(option: float | str, network: Network, notes: list[str]) -> float:
    if not isinstance(option, str):
        return option
    return (rate_in(option) or 0.0) * unit_ratio(1.0, network.origin.unit, notes)


def gravity(network: Network, total: float) -> Demands:
    """Make demands in proportion to the capacity out of the source times the capacity into the target.

    They run between the zones, or between all nodes if there are none.
    """
    ends = np.unique(list(network.origin.zone_nodes.values()) or np.arange(len(network.nodes))).astype(
        np.int32
    )
    if len(ends) ** 2 > MOST_PAIRS:
        raise InputError(f"--gravity on {len(ends):,} nodes makes over {MOST_PAIRS:,} pairs; give demands")
    capacity = network.capacity * network.usable / (network.capacity.max() or 1.0)
    leaving, entering = (sum_by(end, capacity, len(network.nodes)) for end in (network.tail, network.head))
    matrix = np.outer(leaving[ends], entering[ends])
    np.fill_diagonal(matrix, 0.0)
    source, target = np.nonzero(matrix)
    amount = matrix[source, target]
    return Demands(ends[source], ends[target], amount / amount.sum() * total)
