"""Trying capacities on the cases. Each case keeps the loads that last fitted, which often fit again."""

import itertools

import numpy as np

from evenflow.studies.clock import Clock
from evenflow.studies.upgrade.cuts import TOLERANCE, Cuts, Cutter, joined
from evenflow.studies.upgrade.routers import router_for
from flowmodel.arrays import Floats

SPARE, MOST_CUTS, MOST_COMPARED = 0.1, 12, 2e9
MARGIN = 1e-4
"""If no proven cut rules out capacities that were not shown to fit, a cut asks for this share more."""


class Trial:
    def __init__(self, cutter: Cutter) -> None:
        self._cutter, self._offers = cutter, cutter.offers
        self._others, self._critical = self._undominated(), list[int]()
        """The cases in the order in which they are tried. One is critical once it has failed to fit."""
        self._route = router_for(cutter.traffic.problem, SPARE * (len(self._others) > 1))
        self._seeds = itertools.count()
        self._needed: dict[int, Floats] = {}
        """What each cable must gain for a case's latest routing."""

    def cuts(self, added: Floats, clock: Clock) -> Cuts | None:
        """Return cuts that the capacities break, or None if every case fits, or raise TimeoutError."""
        found = list[Cuts]()
        for waiting in (self._critical, self._others):
            for case in list(waiting):
                if len(found) >= (MOST_CUTS if waiting is self._others else MOST_CUTS // 3):
                    break
                cut = self._try(case, added, clock, quickly=True)
                waiting.remove(case)
                if cut is None:
                    waiting.append(case)
                else:
                    found.append(cut)
                    self._critical.insert(0, case)
            if found:
                return joined(found)
        return None

    def widened(self, added: Floats, clock: Clock) -> Floats:
        """Return capacities that fit: these, raised wherever a case's routing needs more."""
        for case in (*self._critical, *self._others):
            if self._try(case, added, clock) is not None:
                added = np.maximum(added, self._needed[case])
        return added

    def _try(self, case: int, added: Floats, clock: Clock, quickly: bool = False) -> Cuts | None:
        """`quickly`, a case that some set of nodes rules out is not routed."""
        if case in self._needed and (self._needed[case] <= added * (1 + TOLERANCE)).all():
            return None
        if clock.over:
            raise TimeoutError
        cutter, offers = self._cutter, self._offers
        if quickly:
            sets = cutter.across_overfull(case, offers.room(added), next(self._seeds)).broken(
                added, MOST_CUTS
            )
            if len(sets.need):
                return sets
        struck = cutter.scenarios[cutter.cases.failure[case]].problem.network
        routed = self._route(struck, cutter.amounts(case), offers.room(added))
        self._needed[case] = offers.needed(routed.loads, struck)
        if routed.price is None:
            return None
        if len((cut := cutter.at_prices(case, routed.price).broken(added, 1)).need):
            return cut
        row = (self._needed[case] > added).astype(float)
        need = row @ added + MARGIN * max(row @ added, offers.sizes.max())
        return Cuts(row[None], np.array([need]), np.array([case]), np.zeros(1, np.bool_))

    def _undominated(self) -> list[int]:
        """List the cases, but for each whose matrix is nowhere above a larger one under the same failure."""
        amounts, cases = self._cutter.traffic.amounts, self._cutter.cases
        total, count = amounts.sum(axis=0), amounts.shape[1]
        rank, covers = np.argsort(np.argsort(-total, kind="stable")), np.zeros((count, count), np.bool_)
        if amounts.size * count <= MOST_COMPARED:
            covers = np.array([(column[:, None] >= amounts).all(axis=0) for column in amounts.T]) & (
                rank[:, None] < rank
            )
        kept = list[int]()
        for scenario in self._cutter.scenarios:
            own = cases.matrix[scenario.cases]
            left = scenario.cases[~covers[np.ix_(own, own)].any(axis=0)]
            kept += left[np.argsort(rank[cases.matrix[left]])].tolist()
        return kept
