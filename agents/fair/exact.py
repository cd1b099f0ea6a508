"""The `exact` rule: global max-min fairness, one linear program per step. One agent runs it.

The state's `notes` hold the rates fixed so far.
"""

import numpy as np

from agents.fair.rate_rule import RateRule, Rates
from agents.fair.tiers import Tier
from agents.fair.waterfill import iterate
from agents.rule import MARGIN, Reading, Update
from flowmodel.arrays import Floats
from flowmodel.flows.fair_lp import RISING, Rounds


class Exact(RateRule):
    _rounds: tuple[Tier, Rounds] | None = None
    """The linear program, kept for HiGHS's warm start. It is valid only while it agrees with the board."""

    def step(self, slot: int, state: Rates, reading: Reading) -> Update[Rates] | None:
        """Work on the most important priority that is not finished. The less important get nothing yet."""
        flow, tier_of = state.flow.copy(), self.tiers.tier_of
        fixed = state.notes.copy() if len(state.notes) else np.full(len(tier_of), RISING)
        for at, tier in enumerate(self.tiers.under(flow)):
            fixed[np.setdiff1d(np.flatnonzero(tier_of == at), tier.members, assume_unique=True)] = 0.0
            own = flow[tier.tunnels]
            if rising := RISING in fixed[tier.members]:
                rounds = self._rounds_for(tier, fixed[tier.members])
                own, fixed[tier.members] = rounds.advance(), rounds.fixed
            elif self.gap_of(tier, flow) > MARGIN * self.job.tuning.gap:
                # HiGHS's tolerance can leave a small commodity short. The optimum is a fixed point of this.
                own = iterate(tier.sharing, tier.splits(flow, self.first_splits), 1)
            tier.put(flow, own)
            if rising or not np.array_equal(flow, state.flow):
                flow[(tier_of > at)[self.sharing.member]], fixed[tier_of > at] = 0.0, RISING
                break
        if np.array_equal(flow, state.flow) and np.array_equal(fixed, state.notes):
            return None
        return self.update(slot, Rates(flow, fixed))

    def _rounds_for(self, tier: Tier, fixed: Floats) -> Rounds:
        if (
            self._rounds is None
            or self._rounds[0] is not tier
            or not np.array_equal(self._rounds[1].fixed, fixed)
        ):
            self._rounds = tier, Rounds(tier.sharing, fixed)
        return self._rounds[1]
