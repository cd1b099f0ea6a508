"""From files and options to a problem. Formats are recognized by content, not by name."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flowmodel.arrays import sum_by
from flowmodel.errors import InputError
from flowmodel.formats import csv_files, node_link, repetita, tntp
from flowmodel.formats.draft import DemandDraft, NetworkDraft, weighed
from flowmodel.formats.road_cells import form_named
from flowmodel.formats.text import Text, positive, quantity, read_text
from flowmodel.problem import Demands, Network, Problem
from flowmodel.roads import FORMS, POLYNOMIAL

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Shaping:
    """The options that fill in or alter what the files say."""

    scale: float | None = None
    gravity: float | None = None
    capacity: float | None = None
    undirected: bool = False
    latency: str | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None

    def __post_init__(self) -> None:
        for name in ("scale", "gravity", "capacity"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(getattr(self, name), f"--{name}"))
        for name in ("toll_factor", "distance_factor"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, quantity(getattr(self, name), f"--{name.replace('_', '-')}"))
        if self.latency is not None:
            if (form := form_named(self.latency, "--latency")) == POLYNOMIAL:
                raise InputError("--latency polynomial has no coefficients; give the links a column of them")
            object.__setattr__(self, "latency", FORMS[form])


def read_problem(
    network: Location,
    demands: Location | None,
    shaping: Shaping,
    nodes: Location | None = None,
) -> Problem:
    if demands is not None and shaping.gravity is not None:
        raise InputError(f"--gravity makes demands, and {os.fspath(demands)} has some too; drop one of them")
    draft, notes = _network_draft(os.fspath(network)), list[str]()
    if nodes is not None:
        tntp.read_positions(read_text(Path(nodes)), draft)
    built = draft.finish(shaping.capacity, shaping.undirected, notes)
    wanted = draft.demands if demands is None else _demand_draft(read_text(Path(demands)), built)
    if wanted and len({draft.declared_zones, wanted.declared_zones} - {None}) > 1:
        notes.append(
            f"{wanted.name} declares {wanted.declared_zones} zones, and the network {draft.declared_zones}"
        )
    problem = assembled(built, wanted or DemandDraft(draft.name), shaping, notes)
    return replace(problem, bare=draft.name) if wanted is None and shaping.gravity is None else problem


def check_demand(problem: Problem) -> None:
    if problem.bare:
        raise InputError(
            f"{problem.bare} holds no demands; name a demands file after it, or pass --gravity TOTAL"
        )


def assembled(network: Network, wanted: DemandDraft, shaping: Shaping, notes: list[str]) -> Problem:
    if shaping.gravity is None:
        demands = wanted.finish(notes)
    else:
        demands = gravity(network, shaping.gravity)
        notes.append(f"demands follow a gravity model of the capacities, and sum to {shaping.gravity:g}")
    if shaping.scale is not None:
        demands = replace(demands, amount=demands.amount * shaping.scale)
    return Problem(
        weighed(network, wanted.factors),
        demands,
        notes=tuple(notes),
        shaping=vars(shaping),
        listing=wanted.listing,
    )


def gravity(network: Network, total: float) -> Demands:
    """Demand in proportion to the capacity out of the source times the capacity into the target."""
    capacity = network.capacity * network.usable / (network.capacity.max() or 1.0)
    leaving, entering = (sum_by(end, capacity, len(network.nodes)) for end in (network.tail, network.head))
    matrix = np.outer(leaving, entering)
    np.fill_diagonal(matrix, 0.0)
    source, target = np.nonzero(matrix)
    amount = matrix[source, target]
    return Demands(source.astype(np.int32), target.astype(np.int32), amount / amount.sum() * total)


def _network_draft(location: str) -> NetworkDraft:
    if location.startswith(node_link.TOPOHUB):
        return node_link.read_topohub(location)
    text = read_text(Path(location))
    opening = _first_word(text)
    if opening == "DEMANDS" or (tntp.recognizes(text) and tntp.holds_trips(text)):
        raise InputError(f"{text.name} holds demands, not a network; name the network first")
    if tntp.recognizes(text):
        return _road_network(text)
    if opening == "NODES":
        return repetita.read_network(text)
    return node_link.read_network(text) if opening[0] in "{[" else csv_files.read_network(text)


def _road_network(text: Text) -> NetworkDraft:
    draft = tntp.read_network(text)
    if (beside := tntp.node_file_beside(Path(text.name))) is not None:
        try:
            tntp.read_positions(read_text(beside), draft)
            draft.remark(f"took the coordinates from {beside.name}")
        except InputError as error:
            draft.remark(f"some coordinates are missing: {error}")
    return draft


def _demand_draft(text: Text, network: Network) -> DemandDraft:
    opening = _first_word(text)
    if tntp.recognizes(text) and tntp.holds_trips(text):
        return tntp.read_demands(text, network)
    if opening == "NODES" or tntp.recognizes(text):
        raise InputError(f"{text.name} holds a network, not demands; name the demands second")
    reader = repetita.read_demands if opening == "DEMANDS" else csv_files.read_demands
    return reader(text, network)


def _first_word(text: Text) -> str:
    return text.content.lstrip()[:100].split()[0]
