"""The `greedy` rule: Figures 2 to 5 of Awerbuch and Khandekar's greedy distributed rerouting.

One step is one round for each of an actor's commodities, all against the same reading of the billboard.
Nothing but the speed limits keeps concurrent rounds safe. The shared record holds μ. Logarithms are to
base 2.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.base.load_rule import rests_at
from agents.base.path_rule import CongestionRule
from agents.rule import Reading, Update
from agents.tuning import Tuning
from billboard.codec import Record, number
from flowmodel.arrays import Flags, Floats
from flowmodel.compiled import inner, kernel, wide
from flowmodel.flows.pricing import Curves, exponential, link_state_at, soft_congestion
from flowmodel.flows.routing import (
    Builder,
    Routing,
    copy_prefixes,
    finish_routing,
    forget_tree,
    graft,
    make_room,
    new_builder,
    prefixes_end,
    prune,
)
from flowmodel.graph.search import NONE, Graph, Group, Tree, new_tree, search
from flowmodel.model.problem import Problem

DUST = 1e-15
"""A path left with less than this share of its commodity is dropped: pulling alone never empties one."""
VISIBLE_FALL, BRISK_FALL = 1e-5, 1e-3
"""If a flow may shrink by under VISIBLE_FALL per round, the user is told the speed that gives BRISK_FALL."""


class Limits(NamedTuple):
    """The speed limits of Figure 4, for one round."""

    inertia: float
    """The paper's α: the share by which a commodity's mean cost must exceed a path's before flow moves
    there."""
    rise: float
    """The paper's β: the share by which a commodity's flow on a link may grow."""
    fall: float
    """The paper's β / 4H: the share by which a commodity's flow on a link may shrink."""
    offset: Floats
    """The flow that a commodity is taken to have on a link where it has less, so that it can start."""


class Round(NamedTuple):
    """One commodity's scratch arrays, with one element per link."""

    push: Floats
    """The paper's Δ⁺: how much more flow each link may take."""
    price: Floats
    """The price of each link, or infinity where `push` is used up."""


class Greedy(CongestionRule[Routing]):
    def entry(self, slot: int, state: Routing) -> Record:
        return self.routing_entry(slot, state)

    def state_of(self, routing: Routing, entry: Record) -> Routing:
        return routing

    def routing_of(self, state: Routing) -> Routing:
        return state

    def prices(self, loads: Floats, shared: Record) -> Floats:
        return link_state_at(self.curves(loads, shared), loads).price

    def potential(self, loads: Floats, shared: Record) -> float:
        return soft_congestion(self.network, self.curves(loads, shared), loads)

    def scale(self, congestion: float, shared: Record) -> float:
        """Return μ (Figure 3, line 1). Its range reaches down to ε/4, so that μ holds through a phase."""
        unit = congestion * self.job.tuning.options["epsilon"]
        return number(shared, "scale", unit / 4, unit) or unit / 2

    def log_potential(self, loads: Floats, shared: Record) -> float:
        """Return ln Φ, where Φ is the paper's Σ m^(u/μ)."""
        scale = self.scale(self.network.congestion(loads), shared)
        return math.log(self._links) * (self.potential(loads, shared) / scale if scale else 1.0)

    def curves(self, loads: Floats, shared: Record) -> Curves:
        """Return the prices of Figure 3, line 2: the derivative of m^(u/μ), up to a common factor."""
        congestion = self.network.congestion(loads)
        scale = self.scale(congestion, shared) or 1.0
        return exponential(self.network, math.log(self._links) * congestion / scale, congestion)

    def limits(self, scale: float) -> Limits:
        tuning, log_m = self.job.tuning, math.log2(self._links)
        inertia, rise, fall = _relative_limits(self.job.problem, tuning)
        commodities = max(int(self.job.routable.sum()), 1)
        offset = scale / log_m * self.network.capacity / commodities * math.log2(1 + inertia / 8)
        return Limits(inertia, rise, fall, tuning.options["speed"] * offset)

    def step(self, slot: int, state: Routing, reading: Reading) -> Update[Routing] | None:
        totals = self.totals(reading)
        scale = self.scale(self.network.congestion(totals), reading.shared)
        here, kept = self.fingerprint(totals, scale), number(reading.shared, "scale") == scale
        if kept and rests_at(reading.postings[slot], here):
            return None
        price = self.prices(totals, reading.shared)
        group, limits = self.job.group(slot), self.limits(scale)
        routing, moved = reroute(
            self.job.graph, group, state, price, limits, reading.takes_part(group.commodity)
        )
        shared = None if kept else {"scale": scale}
        update: Update[Routing] = Update({"loads": self.loads(state), "rests_at": here}, None, shared)
        if moved:
            routing = prune(routing, routing.flow)
            update = Update({"loads": self.loads(routing)}, routing, shared)
        return update

    def settled(self, reading: Reading) -> bool:
        """Whether the shared μ is valid. Rounds are too small to overshoot, so nothing else must settle."""
        scale = self.scale(self.network.congestion(self.totals(reading)), reading.shared)
        return number(reading.shared, "scale") == scale

    @property
    def _links(self) -> int:
        return _link_count(self.job.problem)


def speed_advice(problem: Problem, tuning: Tuning) -> str:
    """Say so if the flows would not visibly move."""
    if (fall := _relative_limits(problem, tuning)[2]) >= VISIBLE_FALL:
        return ""
    speed = tuning.options["speed"]
    return (
        f"at --speed {speed:g}, greedy needs about {float(f'{0.01 / fall:.1g}'):,.0f} rounds to move 1% of a"
        f" flow here; try --speed {10 ** round(math.log10(speed * BRISK_FALL / fall)):.0f}, which is beyond"
        " the paper's guarantee"
    )


def _link_count(problem: Problem) -> int:
    return max(int(np.count_nonzero(problem.network.usable)), 2)


def _relative_limits(problem: Problem, tuning: Tuning) -> tuple[float, float, float]:
    """Return `inertia`, `rise` and `fall`."""
    log_m, epsilon = math.log2(_link_count(problem)), tuning.options["epsilon"]
    inertia = epsilon / (4 * log_m)
    rise = tuning.options["speed"] * inertia / 8 * epsilon / log_m
    hops = min(problem.max_hops or math.inf, max(len(problem.network.nodes) - 1, 1))
    return inertia, rise, min(rise / (4 * hops), 1.0)


@kernel
def reroute(
    graph: Graph, group: Group, old: Routing, price: Floats, limits: Limits, active: Flags
) -> tuple[Routing, bool]:
    """Run Figure 5 for each active member. Return the new routing, and whether any flow moved."""
    tree = new_tree(graph, group)
    builder = new_builder(graph, group, len(old.tip), len(old.link), len(tree.link))
    work = Round(np.empty(len(price)), np.empty(len(price)))
    first, moved = wide(0), False
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        last = prefixes_end(old, begin, end)
        builder = make_room(builder, wide(0), builder.prefixes[0] + last - first)
        shift, first = copy_prefixes(builder, old, first, last), last
        for member in range(begin, end):
            paths = wide(builder.routing.first_path[member])
            builder = make_room(builder, paths + old.first_path[member + 1] - old.first_path[member], wide(0))
            for path in range(old.first_path[member], old.first_path[member + 1]):
                builder.routing.tip[paths] = old.tip[path] + shift
                builder.routing.flow[paths] = old.flow[path]
                paths += 1
            builder.routing.first_path[member + 1] = paths
            demand, target = group.demand[member], wide(group.target[member])
            cost, pull = _begin_round(builder.routing, member, price, limits, work), limits.fall * demand
            while pull > 0 and active[member]:
                forget_tree(builder, search(graph, group, member, member + 1, work.price, tree))
                if not demand * (1 + limits.inertia) * tree.distance[target] < cost:
                    break
                paths = wide(builder.routing.first_path[member + 1])
                builder = make_room(builder, paths + 1, builder.prefixes[0] + len(tree.best))
                amount = _push(tree, target, pull, work)
                _circulate(builder, member, graft(builder, tree, target), amount, demand)
                cost += amount * (tree.distance[target] - cost / demand)
                pull, moved = pull - amount, True
    return finish_routing(builder), moved


@inner
def _begin_round(routing: Routing, member: int, price: Floats, limits: Limits, work: Round) -> float:
    """Set the member's limits and prices in `work` (Figure 4, lines 4 and 6). Return the cost of its flow."""
    for link in range(len(price)):
        work.push[link] = 0.0
    for path in range(routing.first_path[member], routing.first_path[member + 1]):
        prefix = routing.tip[path]
        while prefix != NONE:
            work.push[routing.link[prefix]] += routing.flow[path]
            prefix = routing.parent[prefix]
    cost = 0.0
    for link in range(len(price)):
        flow = work.push[link]
        cost += flow * price[link]
        work.push[link] = (1 + limits.rise) * max(flow, limits.offset[link]) - flow
        work.price[link] = price[link] if work.push[link] > 0 else np.inf
    return cost


@inner
def _push(tree: Tree, target: int, pull: float, work: Round) -> float:
    """Return δ, the flow to push on the cheapest path (step (b)), and take it off Δ⁺ (step (d))."""
    amount, label = pull, tree.best[target]
    while tree.link[label] != NONE:
        amount, label = min(amount, work.push[tree.link[label]]), tree.parent[label]
    label = tree.best[target]
    while tree.link[label] != NONE:
        link, label = tree.link[label], tree.parent[label]
        work.push[link] -= amount
        if work.push[link] <= 0:
            work.price[link] = np.inf
    return amount


@inner
def _circulate(builder: Builder, member: int, tip: int, amount: float, demand: float) -> None:
    """Pull the amount from all paths in proportion, and put it on the one at `tip` (steps (c) and (d))."""
    routing, chosen, elsewhere = builder.routing, NONE, 0.0
    for path in range(routing.first_path[member], routing.first_path[member + 1]):
        routing.flow[path] *= 1 - amount / demand
        if routing.tip[path] == tip and chosen == NONE:
            chosen = path
        elif routing.flow[path] < DUST * demand:
            routing.flow[path] = 0.0
        else:
            elsewhere += routing.flow[path]
    if chosen == NONE:
        chosen = routing.first_path[member + 1]
        routing.first_path[member + 1] += 1
        routing.tip[chosen] = tip
    # Subtract from the demand, so that rounding errors cannot add up over millions of rounds.
    routing.flow[chosen] = max(demand - elsewhere, 0.0)
