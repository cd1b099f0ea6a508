"""Cuts: inequalities that the capacities added to the cables must meet, if every case is to fit.

For any prices on the links, the price of all capacity is at least what the demands pay on their cheapest
paths. Prices of 1 on the links that leave a set of nodes give the simplest such cuts.
"""

from typing import NamedTuple

import numpy as np

from evenflow.studies.survival import CaseList
from evenflow.studies.traffic import Traffic
from evenflow.studies.upgrade.node_sets import grown_sets, overfull_sets
from evenflow.studies.upgrade.offers import Offers
from flowmodel.arrays import Flags, Floats, Indices, Longs
from flowmodel.graph.distances import cheapest_costs, routable
from flowmodel.graph.segments import resources_of
from flowmodel.model.problem import Problem

TOLERANCE = 1e-7
MOST_SETS, MOST_CELLS, MOST_WORK = 4000, 5_000_000, 2e9


class Cuts(NamedTuple):
    """Each says that `rows @ added ≥ need`, and has a largest coefficient of 1."""

    rows: Floats
    need: Floats
    case: Longs
    """A case that does not fit if the cut is broken."""
    proven: Flags
    """Whether it holds of every plan. If not, it steers the search from plans too close to call."""

    def some(self, chosen: Indices | Flags | slice) -> "Cuts":
        return Cuts(self.rows[chosen], self.need[chosen], self.case[chosen], self.proven[chosen])

    def broken(self, added: Floats, most: int) -> "Cuts":
        """Return those that the capacities break most."""
        lacking = self.need * (1 - TOLERANCE) - self.rows @ added
        found = np.flatnonzero(lacking > 0)
        return self.some(found[np.argsort(-lacking[found] / self.rows[found].sum(axis=1) ** 0.5)[:most]])


def joined(parts: list[Cuts]) -> Cuts:
    return Cuts(*map(np.concatenate, zip(*parts, strict=True)))


class Scenario(NamedTuple):
    """One failure of the whole network."""

    problem: Problem
    cases: Longs
    carried: Flags
    """Whether each pair has a path."""


class Cutter:
    def __init__(self, offers: Offers, traffic: Traffic, cases: CaseList) -> None:
        self.offers, self.traffic, self.cases = offers, traffic, cases
        self.scenarios = []
        for at, failure in enumerate(cases.failures):
            problem = failure.strike(traffic.problem)
            self.scenarios.append(Scenario(problem, np.flatnonzero(cases.failure == at), routable(problem)))
        self._counted = resources_of(offers.whole) == np.arange(len(offers.installed))
        self._of_cable = offers.cable_of[:, None] == np.arange(len(offers.cables))

    def amounts(self, case: int) -> Floats:
        return np.asarray(
            self.traffic.amounts[:, self.cases.matrix[case]]
            * self.scenarios[self.cases.failure[case]].carried
        )

    def at_prices(self, case: int, price: Floats) -> Cuts:
        """Return the cut that these prices give under the case's failure, for the matrix that pays most."""
        problem, cases, carried = self.scenarios[self.cases.failure[case]]
        paid = np.where(carried, cheapest_costs(problem, price), 0.0) @ self.traffic.amounts
        return self._cuts(problem, price[None], paid[None, self.cases.matrix[cases]], cases)

    def across_sets(self) -> Cuts:
        """Return the cuts around many connected sets of nodes, intact and under each failure across them."""
        whole, demands, amounts = self.offers.whole, self.traffic.problem.demands, self.traffic.amounts
        cells = len(whole.ids) * min(len(self.scenarios), 10)
        stranding = 1 + sum(not each.carried.all() for each in self.scenarios)
        count = int(
            min(MOST_SETS, MOST_CELLS / cells, MOST_WORK / (stranding * amounts.size + 20 * len(demands)))
        )
        inside = np.unique(np.array(list(grown_sets(whole, max(count, 1)))), axis=0)
        inside = inside if whole.twin is not None else np.vstack([inside, ~inside])
        (links, pairs), parts = self._crossing(inside), []
        blocks = np.array_split(pairs, 1 + pairs.size // MOST_CELLS)
        usual = np.vstack([each @ amounts for each in blocks])
        for problem, cases, carried in (each for each in self.scenarios if len(each.cases)):
            down = whole.usable & ~problem.network.usable
            met = links[:, down].any(axis=1) | (not down.any())
            paid = usual[met] - pairs[:, ~carried][met] @ amounts[~carried]
            paid[paid < 1e-12 * usual[met]] = 0.0
            parts.append(
                self._cuts(problem, links[met].astype(float), paid[:, self.cases.matrix[cases]], cases)
            )
        return joined(parts)

    def across_overfull(self, case: int, room: Floats, seed: int) -> Cuts:
        """Return the cuts around some sets of nodes that have too little room for the case."""
        problem, cases, carried = self.scenarios[self.cases.failure[case]]
        network, demands = problem.network, problem.demands
        excess, counted = np.zeros((len(network.nodes),) * 2), self._counted & network.usable
        excess[demands.source, demands.target] = self.amounts(case)
        np.subtract.at(excess, (network.tail[counted], network.head[counted]), room[counted])
        links, pairs = self._crossing(
            overfull_sets(excess if network.twin is None else excess + excess.T, seed)
        )
        paid = (pairs & carried) @ self.traffic.amounts[:, self.cases.matrix[cases]]
        return self._cuts(problem, links.astype(float), paid, cases)

    def _crossing(self, inside: Flags) -> list[Flags]:
        """Return the links and the pairs that leave each set, or also enter it if capacities are shared."""
        whole, demands = self.offers.whole, self.traffic.problem.demands
        sides = (
            (inside[:, a], inside[:, b])
            for a, b in ((whole.tail, whole.head), (demands.source, demands.target))
        )
        return [near != far if whole.twin is not None else near & ~far for near, far in sides]

    def _cuts(self, problem: Problem, prices: Floats, paid: Floats, cases: Longs) -> Cuts:
        offers, prices = self.offers, prices * (self._counted & problem.network.usable)
        rows, most = offers.limit * prices @ self._of_cable, paid.max(axis=1)
        need = most - prices @ offers.room(np.zeros(len(offers.cables)))
        kept = (need > TOLERANCE * most) & rows.any(axis=1)
        scale = rows[kept].max(axis=1, initial=0.0)
        found = rows[kept] / scale[:, None], need[kept] / scale, cases[paid.argmax(axis=1)[kept]]
        return Cuts(*found, np.ones(len(scale), np.bool_))
