"""The `upward` rule: the distributed dynamic of sections 3.4 and 3.5.

An agent decides from the links on its own tunnels. The board stands in for the paper's routers: it tells each
commodity the rates of those that cross these links, and what they ask there.

No agent may write another's rates, so a raise has two halves. An agent first *asks* for what larger
commodities could yield without falling below it. They see the link oversubscribed, and give way. A later step
then *takes up* as much as the link holds beside all that the others ask. Of two agents that raise at once,
the one that read later saw what the other asked, so no capacity is exceeded however their steps overlap.

The state's `notes` hold what is asked on each tunnel, which includes what is in force.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.fair.rate_rule import ROUNDING, RateRule, Rates
from agents.fair.tiers import Tier
from agents.rule import Reading, Update
from flowmodel.arrays import Flags, Floats, Longs
from flowmodel.compiled import inner, kernel
from flowmodel.flows.sharing import Sharing, rates_of, spread, tunnel_loads

WORTH_ASKING = 0.25
"""An agent asks for no raise that is under this share of the target gap."""


class _Ranks(NamedTuple):
    levels: Floats
    order: Longs
    """The members in order of level, which is the rate asked divided by the weight."""
    floors: Floats
    """The level that each tunnel's member would have without it. Above that, the tunnel's flow rises with
    it."""
    by_floor: Longs


class _Water(NamedTuple):
    """The state of each link while the commodities are visited from the smallest up.

    If all commodities not yet visited were cut to a level t, a link would carry `below + t × slope`.
    """

    below: Floats
    slope: Floats
    full_at: Floats
    """The level down to which larger commodities must give way on each link, or infinity if none must."""


class Upward(RateRule):
    def step(self, slot: int, state: Rates, reading: Reading) -> Update[Rates] | None:
        if (states := self.states(reading.postings.values())) is None:
            return None
        flow = self.in_force(states)
        asked = self.in_force([Rates(s.notes if len(s.notes) else s.flow, s.notes) for s in states])
        posted = asked.copy()
        acting = (self._owner == slot) & reading.takes_part(self.job.everyone.commodity)
        for tier in self.tiers.under(asked):
            self._share(acting, tier, flow, asked, posted)
        planned = Rates(flow[self.tunnels(slot)], asked[self.tunnels(slot)])
        same = len(state.notes) == len(planned.notes) and all(
            np.allclose(new, old, rtol=ROUNDING / 10, atol=0.0)
            for new, old in zip(planned, state, strict=True)
        )
        return None if same else self.update(slot, planned)

    def _share(self, acting: Flags, tier: Tier, all_flow: Floats, all_asked: Floats, posted: Floats) -> None:
        """Update what the acting members have and ask, for one priority. The board shows `posted`."""
        sharing, own = tier.sharing, acting[tier.members]
        ours = acting[self.sharing.member]
        all_flow[tier.closed[ours[tier.closed]]] = 0.0
        flow, asked = all_flow[tier.tunnels], all_asked[tier.tunnels] * sharing.open
        flow[own[sharing.member] & ~sharing.open] = 0.0
        levels = rates_of(sharing, asked) / sharing.weight
        floors = np.maximum(levels[sharing.member] - asked / sharing.weight[sharing.member], 0.0)
        order, used = np.argsort(levels), np.flatnonzero((asked > 0) | (floors == 0))
        ranks = _Ranks(levels, order, floors, used[np.argsort(floors[used])])
        splits = tier.splits(all_asked, self.first_splits)
        negotiate(sharing, own, ranks, splits, flow, asked, WORTH_ASKING * self.job.tuning.gap)
        all_flow[tier.tunnels] = flow
        free = self.sharing.capacity - tunnel_loads(self.sharing, np.where(ours, all_flow, posted))
        if self.tiers.count > 1:
            free = np.minimum(free, sharing.capacity - tunnel_loads(sharing, flow))
        announced = asked if self.job.slots == 1 else np.minimum(asked, posted[tier.tunnels])
        take_up(sharing, order[own[order]], flow, announced, free)
        all_flow[tier.tunnels] = flow
        tier.put(all_asked, asked)

    @cached_property
    def _owner(self) -> Longs:
        return self.job.owner[self.job.everyone.commodity].astype(np.int64)


@kernel
def negotiate(
    sharing: Sharing, own: Flags, ranks: _Ranks, splits: Floats, flow: Floats, asked: Floats, least: float
) -> None:
    """Let the members in `own` give way and ask for more, updating `flow` and `asked` in place.

    The other members only fill the links. A raise is at least the share `least` of the member's rate.
    """
    links, (levels, order, floors, by_floor) = len(sharing.capacity), ranks
    water = _Water(np.zeros(links), np.zeros(links), np.full(links, np.inf))
    slope, held = np.empty(len(flow)), 0
    for tunnel in range(len(flow)):
        member = sharing.member[tunnel]
        slope[tunnel] = sharing.weight[member] * (asked[tunnel] > 0 if levels[member] > 0 else splits[tunnel])
    for member in order:
        level = levels[member]
        while held < len(by_floor) and floors[by_floor[held]] <= level:
            tunnel, held = by_floor[held], held + 1
            spread(sharing, tunnel, slope[tunnel], water.slope)
            spread(sharing, tunnel, -slope[tunnel] * floors[tunnel], water.below)
        if not own[member]:
            for tunnel in range(sharing.first[member], sharing.first[member + 1] if level > 0 else 0):
                _fair_level(sharing, water, tunnel, level)
        elif level == 0:
            _begin(sharing, water, member, splits, asked)
        else:
            _give_way(sharing, water, member, level, flow, asked)
        for tunnel in range(sharing.first[member], sharing.first[member + 1]):
            spread(sharing, tunnel, -slope[tunnel], water.slope)
            spread(sharing, tunnel, slope[tunnel] * floors[tunnel] + asked[tunnel], water.below)
        if own[member] and level > 0:
            _ask(sharing, water, member, level, asked, least)


@inner
def _begin(sharing: Sharing, water: _Water, member: int, splits: Floats, asked: Floats) -> None:
    """Ask for an equal share for a member that has no rate, divided by its first splits."""
    weight = sharing.weight[member]
    for tunnel in range(sharing.first[member], sharing.first[member + 1]):
        if splits[tunnel] > 0:
            fair = _fair_level(sharing, water, tunnel, np.inf)
            asked[tunnel] = splits[tunnel] * min(weight * fair, sharing.ceiling[member])


@inner
def _give_way(
    sharing: Sharing, water: _Water, member: int, level: float, flow: Floats, asked: Floats
) -> None:
    """Lower a member's asked flow and its flow in force on full links.

    Neither falls below the level of the commodities that need the room.
    """
    first, end = sharing.first[member], sharing.first[member + 1]
    weight = sharing.weight[member]
    for tunnel in range(first, end):
        fair = _fair_level(sharing, water, tunnel, level)
        if fair < level:
            spare = _sum(asked, first, end) - weight * fair
            spare_in_force = _sum(flow, first, end) - weight * fair
            least = max(flow[tunnel] - max(spare_in_force, 0.0), 0.0)
            asked[tunnel] = max(asked[tunnel] - max(spare, 0.0), least)
            flow[tunnel] = min(flow[tunnel], asked[tunnel])


@inner
def _fair_level(sharing: Sharing, water: _Water, tunnel: int, level: float) -> float:
    """Return the lowest level at which a link of the tunnel is full, or `level` if that is lower."""
    fair = level
    for at in range(sharing.start[tunnel], sharing.start[tunnel + 1] if sharing.open[tunnel] else 0):
        link = np.uint32(sharing.links[at])
        left = max(sharing.capacity[link] - water.below[link], 0.0)
        if water.full_at[link] < np.inf:
            fair = min(fair, water.full_at[link])
        elif (
            water.slope[link] > 0 and left + ROUNDING / 4 * sharing.capacity[link] < level * water.slope[link]
        ):
            fair = min(fair, left / water.slope[link])
            water.full_at[link] = left / water.slope[link] if level < np.inf else np.inf
    return fair


@inner
def _ask(sharing: Sharing, water: _Water, member: int, level: float, asked: Floats, least: float) -> None:
    """Ask on each tunnel for the most that leaves every larger commodity at this one's new level."""
    first, end, weight = sharing.first[member], sharing.first[member + 1], sharing.weight[member]
    for tunnel in range(first, end):
        rate = _sum(asked, first, end)
        more, behind, unit = sharing.ceiling[member] - rate, level * weight - rate, rate
        for at in range(sharing.start[tunnel], sharing.start[tunnel + 1]):
            link = np.uint32(sharing.links[at])
            slope, unit = max(water.slope[link], 0.0), min(unit, sharing.capacity[link])
            room = sharing.capacity[link] - water.below[link] - level * slope
            more = min(more, room, behind + (room - behind) / (1 + slope / weight))
            if more <= 0 or water.full_at[link] < np.inf:
                more = 0.0
                break
        if more > max(ROUNDING * rate, least * unit) and sharing.open[tunnel]:
            asked[tunnel] += more
            spread(sharing, tunnel, more, water.below)


@kernel
def take_up(sharing: Sharing, members: Longs, flow: Floats, asked: Floats, free: Floats) -> None:
    """Put in force as much of what these members ask as is free, the smallest first."""
    for member in members:
        for tunnel in range(sharing.first[member], sharing.first[member + 1]):
            more = asked[tunnel] - flow[tunnel]
            for at in range(sharing.start[tunnel], sharing.start[tunnel + 1] if more > 0 else 0):
                more = min(more, free[np.uint32(sharing.links[at])])
            if more > 0:
                flow[tunnel] += more
                spread(sharing, tunnel, -more, free)


@inner
def _sum(values: Floats, first: int, end: int) -> float:
    total = 0.0
    for at in range(first, end):
        total += values[at]
    return total
