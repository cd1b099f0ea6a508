"""What may be bought: the cables, built or not, each with its modules."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from coordinator.objectives.capacities import apply_sharing
from flowmodel.arrays import Floats, Longs
from flowmodel.errors import InputError, pluralize, some_of
from flowmodel.formats.columns import read_link_column
from flowmodel.formats.parsing.bulk import number_in
from flowmodel.formats.parsing.rates import rate_in
from flowmodel.model.cables import cables_of, name_cable
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.options import Values
from flowmodel.quantities import positive

MODULE_COST = "module_cost"
Module = tuple[float, float]


class Offers(NamedTuple):
    """A plan is a count of each module on each cable, shaped as `sizes` is."""

    whole: Network
    """Every link that is built, or may be, is open here. Its capacities mean nothing more."""
    installed: Floats
    cables: list[list[int]]
    cable_of: Longs
    """Each link's cable, or -1."""
    sizes: Floats
    costs: Floats
    """A row for each cable. One that has fewer modules than another ends in sizes of 0."""
    limit: float

    def added(self, counts: Floats) -> Floats:
        return np.asarray((counts * self.sizes).sum(axis=1))

    def cost(self, counts: Floats) -> float:
        return float((counts * self.costs).sum())

    def by_link(self, by_cable: Floats) -> Floats:
        return np.append(by_cable, 0.0)[self.cable_of]

    def upgraded(self, problem: Problem, added: Floats) -> Problem:
        """Return a problem as it was read, with the capacities afterwards."""
        network = replace(problem.network, capacity=self.installed + self.by_link(added))
        return replace(on_any_path(problem), network=network)

    def room(self, added: Floats) -> Floats:
        """Return what routed traffic may put on each link and on any that shares its capacity, together."""
        return self.limit * (self.installed + self.by_link(added)) - self.whole.combined(self.whole.preload)

    def needed(self, loads: Floats, struck: Network) -> Floats:
        """Return what each cable must gain to carry these loads. The links that are down have none."""
        needed, lacking = (
            np.zeros(len(self.cables) + 1),
            struck.occupancy(loads) / self.limit - self.installed,
        )
        np.maximum.at(needed, self.cable_of, np.where(lacking > 1e-9 * self.installed, lacking, 0.0))
        return needed[:-1]


def on_any_path(problem: Problem) -> Problem:
    """Return the problem without its demands' limits on hops, paths and delay, which no cut could keep to."""
    limited = problem.restricted or any(field.name == "max_delay" for field in problem.reading.fields)
    demands = replace(problem.demands, columns={})
    note = "the plan does not keep to the demands' limits on hops, paths or delay"
    problem = replace(problem, demands=demands, tunnels=None).with_reading(listing=None)
    return problem.with_notes(*[note] * (limited and not problem.reading.options.get("all_paths")))


def offers_for(problem: Problem, options: Values) -> tuple[Problem, Offers]:
    """Return the problem on the whole network, with the notes of this reading, and the offers."""
    network = problem.network
    unbuilt = np.isin(np.arange(len(network.ids)), network.origin.unbuilt) & (network.tail != network.head)
    if (maintenance := network.origin.maintenance) is not None:
        unbuilt &= maintenance.capacity == network.capacity
    installed = np.where(unbuilt, 0.0, network.capacity)
    problem = replace(problem, network=replace(network, capacity=np.where(unbuilt, 1.0, installed)))
    problem = apply_sharing(read_link_column(on_any_path(problem), MODULE_COST, positive), options)
    whole, notes = problem.network, [note for note in problem.reading.notes if not _is_outdated(note)]
    if not (cables := _cables(whole)):
        raise InputError("the network has no link that could be upgraded; check the links' status")
    cable_of = np.full(len(installed), -1)
    cable_of[np.concatenate(cables)] = np.repeat(np.arange(len(cables)), list(map(len, cables)))
    given = [_parsed(text, whole) for text in options.get("module") or ()]
    factor = np.nan_to_num(whole.columns.get(MODULE_COST, np.ones(len(installed))), nan=0.0)
    if unlike := [name_cable(whole, links) for links in cables if len(set(factor[links]) - {0}) > 1]:
        notes.append(f"took the higher {MODULE_COST} of two directions for {some_of(unlike, len(unlike))}")
    modules = [
        _worth_buying(given or _own_modules(whole, links), factor[links].max() or 1.0) for links in cables
    ]
    sizes, costs = np.array(list(zip_longest(*modules, fillvalue=(0.0, 0.0)))).T
    if count := len(set(cable_of[unbuilt])):
        notes.append(f"{pluralize(count, 'cable')} with no capacity yet may be built")
    offers = Offers(whole, installed, cables, cable_of, sizes, costs, options.get("max_utilization") or 1.0)
    return problem.with_reading(notes=tuple(notes)), offers


def _is_outdated(note: str) -> bool:
    """Whether a note of the reading is of what a plan treats otherwise."""
    return any(words in note for words in ("by a capacity of 0", "its largest module", "; --all-paths lifts"))


def _cables(network: Network) -> list[list[int]]:
    """A module widens at most one link each way, and both links that share a capacity."""
    twin, found = np.full(len(network.ids), -1) if network.twin is None else network.twin, list[list[int]]()
    for links in cables_of(network):
        found += [[link, int(twin[link])] for link in links if link < twin[link]]
        alone = [link for link in links if twin[link] < 0]
        ways = (
            [link for link in alone if network.tail[link] == end]
            for end in (network.tail[links[0]], network.head[links[0]])
        )
        found += [[link for link in pair if link is not None] for pair in zip_longest(*ways)]
    return found


def _parsed(text: str, network: Network) -> Module:
    size, _, cost = text.partition(":")
    if number_in(size) is not None or (rate := rate_in(size)) is None:
        return positive(size, "--module"), positive(cost or 1, "the cost of --module")
    if network.origin.unit is None:
        raise InputError(
            f"--module {text} has a unit, and the capacities have none; write it in theirs, as a number"
        )
    return positive(rate / network.origin.unit, "--module"), positive(cost or 1, "the cost of --module")


def _own_modules(network: Network, links: list[int]) -> Sequence[Module]:
    own = (
        [each for each in network.origin.modules[links[0]] if min(each) > 0] if network.origin.modules else []
    )
    if not own:
        raise InputError(
            f"{name_cable(network, links)} has no modules to choose from; pass --module SIZE[:COST]"
        )
    return own


def _worth_buying(modules: Sequence[Module], factor: float) -> list[Module]:
    """Drop each module that copies of another replace at no more cost. The cheapest per unit is first."""
    kept = sorted(set(modules), key=lambda each: (each[1] / each[0], -each[0]))
    for size, cost in kept[::-1]:
        if any(
            (other, price) != (size, cost) and np.ceil(size / other) * price <= cost for other, price in kept
        ):
            kept.remove((size, cost))
    return [(size, cost * factor) for size, cost in kept]
