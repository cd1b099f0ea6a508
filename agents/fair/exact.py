"""The `exact` rule: global max-min fairness, one linear program per step. One agent runs it.

The state's `notes` hold the rates fixed so far.
"""

import numpy as np

from agents.fair.rate_rule import RateRule, Rates
from agents.fair.waterfill import iterate
from agents.rule import MARGIN, Move, Reading
from flowmodel.flows.fair_lp import RISING, Rounds
from flowmodel.flows.sharing import splits_of


class Exact(RateRule):
    _rounds: Rounds | None = None
    """The linear program, kept for HiGHS's warm start. It is valid only while it agrees with the board."""

    def step(self, slot: int, state: Rates, reading: Reading) -> Move[Rates] | None:
        fixed = state.notes if len(state.notes) else np.full(len(self.sharing.weight), RISING)
        if RISING in fixed:
            if self._rounds is None or not np.array_equal(self._rounds.fixed, fixed):
                self._rounds = Rounds(self.sharing, fixed)
            flow, fixed = self._rounds.advance(), self._rounds.fixed
        elif self.fairness_gap(state.flow) <= MARGIN * self.job.tuning.gap:
            return None
        else:
            # HiGHS's tolerance can leave a small commodity short. The optimum is a fixed point of `iterate`.
            flow = iterate(self.sharing, splits_of(self.sharing, state.flow, self.first_splits), 1)
            if np.array_equal(flow, state.flow):
                return None
        return Move(lambda _: self.update(slot, Rates(flow, fixed)))
