"""Judging weights and lists on the cases. A search sees only a working set of them, which grows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.segments.loading import Loading, link_loads, list_delays, lists_under, loading_of, peak_of
from evenflow.studies.survival import CaseList, links_down
from evenflow.studies.traffic import Traffic
from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.formats.weights import with_weights
from flowmodel.graph.delays import TOLERANCE, least_delays
from flowmodel.graph.segments import Segments, by_resource, most_legs_from, segments_of
from flowmodel.model.network import Network

MOST_CELLS = 20_000_000
"""Cases are loaded together while their number × nodes × (nodes + links) is within this."""
FEWEST, LEAST_ROOM = 4, 12
"""So many cases join the working set at a time, and it has room for at least so many."""
ROUNDING = 1e-9


class Setup(NamedTuple):
    """What the routers are told: a weight for each link, and a list for each pair."""

    weights: Floats
    lists: Ints


class Loaded(NamedTuple):
    """Some cases under a setup."""

    network: Network
    down: list[list[int]]
    segments: Segments
    loading: Loading


class Verdict(NamedTuple):
    peaks: Floats
    """Each case's highest utilization that is not excused, or infinity if a demand is late."""
    busiest: Longs
    by_link: Floats
    """Each link's highest utilization in any case."""

    @property
    def peak(self) -> float:
        return float(self.peaks.max())


class Bench:
    def __init__(self, traffic: Traffic, cases: CaseList, legs: int) -> None:
        self.traffic, self.cases, self.network = traffic, cases, traffic.problem.network
        nodes, links = len(self.network.nodes), len(self.network.ids)
        demands, policies = traffic.problem.demands, traffic.problem.policies
        assert policies is not None
        self.today = Setup(self.network.metric, lists_under(policies, demands.source, demands.target, legs))
        self.set_aside = np.empty(0, np.int64)
        self._excused = np.empty((len(cases.matrix), 0))
        self.legs, self.cells = legs, nodes * (nodes + links)
        self._most_legs = most_legs_from(self.network, legs)[demands.source]
        self._down = [links_down(self.network, each) for each in cases.failures]
        self.cutting = set[int]()
        """The failures, of those loaded so far, that leave some demand without its path."""
        self._allowed: dict[int, Floats] = {}
        self._kept: tuple[object, Segments] | None = None
        self._together = max(MOST_CELLS // self.cells, 1)
        self.every = np.arange(len(cases.matrix))
        self.working = self.every[: FEWEST * (len(self.every) <= FEWEST)]

    @property
    def widest(self) -> Longs:
        """All cases if they can be loaded together, and otherwise the working set."""
        return self.every if len(self.every) <= self._together else self.working

    def batches(self) -> Iterator[Longs]:
        return (self.every[at : at + self._together] for at in range(0, len(self.every), self._together))

    def load(self, setup: Setup, cases: Longs) -> Loaded:
        """Load these cases, which are in order. The intact network is always the first scenario."""
        failures = np.union1d(self.cases.failure[cases], [0]).tolist()
        first_case = np.append(np.searchsorted(self.cases.failure[cases], failures), len(cases))
        network, segments = self._routes(setup.weights, failures)
        amount = np.ascontiguousarray(self.traffic.amounts[:, self.cases.matrix[cases]])
        utilization = np.empty((len(cases), len(network.ids)))
        for scenario, failure in enumerate(failures):
            own = slice(*first_case[scenario : scenario + 2])
            loads = link_loads(segments, scenario, setup.lists, np.ascontiguousarray(amount[:, own]))
            utilization[own] = by_resource(network, loads.T)
            utilization[own, self._down[failure]] = 0.0
        loading = loading_of(setup.lists.copy(), self._most_legs.copy(), amount, utilization)
        loading = loading._replace(first_case=first_case)
        loading.excused[:, self.set_aside] = self._excused[cases]
        if self.traffic.problem.has_delay_limits:
            loading = loading._replace(
                allowed_delay=np.column_stack([self._delay_allowed(f) for f in failures])
            )
        return Loaded(network, [self._down[each] for each in failures], segments, loading)

    def judge(self, setup: Setup) -> Verdict:
        peaks, busiest, by_link = (
            np.empty(len(self.every)),
            self.every.copy(),
            np.zeros(len(self.network.ids)),
        )
        for cases in self.batches():
            _, _, segments, loading = self.load(setup, cases)
            counted = np.where(loading.utilization > loading.excused, loading.utilization, 0.0)
            if loading.allowed_delay.shape[1]:
                late = (list_delays(segments, setup.lists) > loading.allowed_delay).any(axis=0)
                counted[np.repeat(late, np.diff(loading.first_case)), 0] = np.inf
            peaks[cases], busiest[cases] = counted.max(axis=1), counted.argmax(axis=1)
            by_link = np.maximum(by_link, loading.utilization.max(axis=0))
        return Verdict(peaks, busiest, by_link)

    def peak_on_working_set(self, setup: Setup) -> float:
        return peak_of(self.load(setup, self.working).loading)

    def excuse(self, links: Longs, setup: Setup) -> None:
        """Set these links aside. In each case, one counts again if it gets fuller than under this setup."""
        found = [
            self.load(setup, cases).loading.utilization[:, links] for cases in self.batches() if len(links)
        ]
        self.set_aside = links
        self._excused = np.vstack(found) * (1 + ROUNDING) + ROUNDING**2 if found else self._excused[:, :0]

    def learn_from(self, verdict: Verdict) -> bool:
        """Add cases that are worse than all of the working set, one for each link. Say if any were."""
        worse = np.flatnonzero(verdict.peaks > verdict.peaks[self.working].max(initial=-1.0) * (1 + ROUNDING))
        worse = worse[np.argsort(-verdict.peaks[worse], kind="stable")]
        unlike = worse[np.sort(np.unique(verdict.busiest[worse], return_index=True)[1])]
        return self.take_in(worse if np.isinf(verdict.peak) else unlike)

    def take_in(self, cases: Longs) -> bool:
        """Add the first few of these cases, as far as there is room. Return whether any were new."""
        before, new = len(self.working), cases[~np.isin(cases, self.working)]
        room = max(2 * self._together, LEAST_ROOM) - before
        self.working = np.union1d(self.working, new[: min(max(FEWEST, before // 2), room)])
        return len(self.working) > before

    def _routes(self, weights: Floats, failures: list[int]) -> tuple[Network, Segments]:
        """The last segments are kept, since their pool fills as it is used."""
        problem, key = with_weights(self.traffic.problem, weights), (weights.tobytes(), failures)
        if self._kept is None or self._kept[0] != key:
            down, self._kept = [self._down[each] for each in failures], None
            self._kept = key, segments_of(problem.network, down, problem.has_delay_limits)
            ways, demands = (
                self._kept[1].ways.reshape(len(down), -1, len(self.network.nodes)),
                problem.demands,
            )
            joined = ways[:, demands.target, demands.source] > 0
            lost = (joined[0] & ~joined & (demands.amount > 0)).any(axis=1)
            self.cutting.update(np.array(failures)[lost].tolist())
        return problem.network, self._kept[1]

    def _delay_allowed(self, failure: int) -> Floats:
        """Return each pair's limit, or its delay today if that is already longer."""
        if failure not in self._allowed:
            problem = replace(self.cases.failures[failure].strike(self.traffic.problem), policies=None)
            today = list_delays(segments_of(self.network, [self._down[failure]], True), self.today.lists)[
                :, 0
            ]
            limit = np.where(problem.demands.amount > 0, problem.delay_limits(least_delays(problem)), np.inf)
            self._allowed[failure] = np.maximum(limit, today) * (1 + TOLERANCE / 2)
        return self._allowed[failure]
