"""The rule that calls a user's function for each commodity, with no speed limit.

All of an actor's commodities step against the same reading, as they would with an actor each. An entry is a
routing on every open tunnel, with the number of `steps` that seeds the next random choices.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.base.load_rule import rests_at
from agents.base.path_rule import CongestionRule, PathRule
from agents.base.travel_rule import TravelRule
from agents.job import Job
from agents.own.function import OwnRule
from agents.own.view import View, has_drawn
from agents.rule import Reading, Update
from billboard.codec import Record, number
from flowmodel.arrays import Floats, Ints, starts_of, sum_by
from flowmodel.errors import printable
from flowmodel.flows.pricing import Curves, exponential, link_state_at, soft_congestion, travel
from flowmodel.flows.repair import members_of, sound_paths
from flowmodel.flows.routing import Routing, fold, unfold

SHARPNESS = 20.0
"""A function states no potential, so the monitor records that of exponential prices of this sharpness."""
MOST_STEPS = 2**52


class Stepped(NamedTuple):
    routing: Routing
    steps: int


class _Tunnels(NamedTuple):
    """The open tunnels of a slot's commodities."""

    routing: Routing
    links: list[Ints]
    place: dict[tuple[int, bytes], int]
    """Each tunnel's position, by its identity."""


class FunctionRule(PathRule[Stepped]):
    def __init__(self, job: Job, own: OwnRule | None = None) -> None:
        """Without the function, the rule can check and repair entries, but cannot step."""
        super().__init__(job)
        self._own, self._capacities = own, _read_only(self.network.capacity)
        self._tunnels: dict[int, _Tunnels] = {}

    def entry(self, slot: int, state: Stepped) -> Record:
        return {**self.routing_entry(slot, state.routing), "steps": state.steps}

    def state_of(self, routing: Routing, entry: Record) -> Stepped:
        return Stepped(routing, int(number(entry, "steps", 0, MOST_STEPS) or 0))

    def routing_of(self, state: Stepped) -> Routing:
        return state.routing

    def travel_prices(self, totals: Floats) -> tuple[Floats, ...]:
        """Return the view's `times` and `costs`, if the objective has them."""
        return ()

    def settled(self, reading: Reading) -> bool:
        """Return True: nothing is known of the function, so only the certificate counts."""
        return True

    def step(self, slot: int, state: Stepped, reading: Reading) -> Update[Stepped] | None:
        assert self._own is not None
        totals = self.totals(reading)
        here = self.fingerprint(totals)
        if self.incomplete(reading) or rests_at(reading.postings[slot], here):
            return None
        group, tunnels, seed = self.job.group(slot), self._open_tunnels(slot), self.job.tuning.seed
        old = _read_only(self._on_tunnels(slot, state.routing))
        loads = _read_only(self.network.occupancy(totals))
        prices = [_read_only(each) for each in self.travel_prices(totals)]
        new, first, drew = old.copy(), tunnels.routing.first_path.tolist(), False
        for member in np.flatnonzero(reading.takes_part(group.commodity)).tolist():
            own, commodity = slice(first[member], first[member + 1]), int(group.commodity[member])
            demand, seeds = float(group.demand[member]), (seed, commodity, state.steps)
            view = View(old[own], tunnels.links[own], loads, self._capacities, demand, seeds, *prices)
            new[own] = self._own.flows(view, partial(self._name, commodity))
            drew = drew or has_drawn(view)
        update: Update[Stepped] = Update({"loads": reading.postings[slot]["loads"], "rests_at": here})
        if drew or not np.array_equal(old, new):
            state = Stepped(tunnels.routing._replace(flow=new), state.steps + 1)
            update = Update({"loads": self.loads(state)}, state)
        return update

    def _name(self, commodity: int) -> str:
        return printable("the commodity {} > {}".format(*self.job.problem.pair(commodity)))

    def _open_tunnels(self, slot: int) -> _Tunnels:
        if slot not in self._tunnels:
            job, group, paths = self.job, self.job.group(slot), self.job.problem.tunnels
            assert paths is not None
            member = members_of(job.problem, group, paths.commodity)
            paths = paths._replace(commodity=member).take(sound_paths(job.graph, group, member, paths))
            paths = paths.by_commodity()
            first = starts_of(np.bincount(paths.commodity, minlength=len(group.demand)))
            self._tunnels[slot] = _Tunnels(
                fold(job.graph, group, first, paths),
                [_read_only(paths.links_of(path)) for path in range(len(paths.flow))],
                {identity: at for at, identity in enumerate(paths.identities())},
            )
        return self._tunnels[slot]

    def _on_tunnels(self, slot: int, routing: Routing) -> Floats:
        """Return the flow on each open tunnel. A repaired routing lists only those that it uses."""
        tunnels = self._open_tunnels(slot)
        if routing.tip is tunnels.routing.tip:
            return routing.flow
        paths = unfold(routing, np.arange(len(routing.first_path) - 1, dtype=np.int32))
        places = np.array([tunnels.place[identity] for identity in paths.identities()], np.int64)
        return sum_by(places, paths.flow, len(tunnels.links))


class CongestionFunction(FunctionRule, CongestionRule[Stepped]):
    prices_certify = False

    def prices(self, loads: Floats, shared: Record) -> Floats:
        return link_state_at(self._curves(loads), loads).price

    def potential(self, loads: Floats, shared: Record) -> float:
        return soft_congestion(self.network, self._curves(loads), loads)

    def _curves(self, loads: Floats) -> Curves:
        return exponential(self.network, SHARPNESS, self.network.congestion(loads))


class TravelFunction(FunctionRule, TravelRule[Stepped]):
    def repair_prices(self, totals: Floats) -> Floats:
        return link_state_at(self.curves, totals).price

    def travel_prices(self, totals: Floats) -> tuple[Floats, ...]:
        return link_state_at(self._times, totals).price, link_state_at(self.curves, totals).price

    @cached_property
    def _times(self) -> Curves:
        return travel(self.network, weighted=False)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
