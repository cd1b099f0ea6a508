"""A local search for a cheaper plan that keeps to some cuts.

While the plan costs too much, a cable steps down its ladder. Otherwise one steps up, and the cuts that are
still broken weigh more from then on.
"""

from typing import NamedTuple

import numpy as np

from evenflow.studies.upgrade.cuts import TOLERANCE, Cuts
from evenflow.studies.upgrade.ladders import RUNGS, Ladders
from flowmodel.arrays import Floats, Longs
from flowmodel.compiled import inlined, kernel
from flowmodel.draws import below, seeded, uniform

MOST_CUTS, WORK = 1500, 30_000_000
"""It holds so many cuts, and a stretch of it visits about so many of their coefficients."""
FADING, FINEST = 0.999, 0.002


class _State(NamedTuple):
    rung: Longs
    rests_until: Longs
    """The step until which each cable stays where it is."""
    steps: Longs
    random: Longs
    rows: Floats
    need: Floats
    weight: Floats


class Walk:
    def __init__(self, ladders: Ladders, added: Floats, seed: int) -> None:
        self._ladders, cables = ladders, len(added)
        none = np.empty((0, cables)), np.empty(0), np.empty(0)
        self._state = _State(
            ladders.rungs_for(added), np.zeros(cables, np.int64), np.zeros(1, np.int64), seeded(seed), *none
        )

    def learn(self, cuts: Cuts) -> None:
        """Take in cuts. If there are too many, the lightest of the old ones go."""
        state = self._state
        kept = np.argsort(-state.weight, kind="stable")[: MOST_CUTS - len(cuts.need)]
        self._state = state._replace(
            rows=np.vstack([cuts.rows, state.rows[kept]]),
            need=np.append(cuts.need * (1 - TOLERANCE / 2), state.need[kept]),
            weight=np.append(
                np.full(len(cuts.need), state.weight.mean() if len(kept) else 1.0), state.weight[kept]
            ),
        )

    def under(self, cost: float) -> Floats | None:
        """Return a plan that costs less and keeps to the cuts, or None if a stretch of walking finds none.

        A plan with room to spare is likelier to fit, so the walk goes on for as wide a margin as it can find.
        Cuts around sets of nodes get none, since whole modules often fill those exactly.
        """
        ladders, state, plan = self._ladders, self._state, None
        graded, margin = state.rows.sum(axis=1) * (state.rows % 1 > 0).any(axis=1), 0.0
        steps = 50 + WORK // (state.rows.size + 10_000)
        while _walk(
            state._replace(need=state.need + margin * graded), ladders.added, ladders.cost, cost, steps
        ):
            plan, added = ladders.plan(state.rung), ladders.added[np.arange(len(state.rung)), state.rung]
            if not graded.any():
                break
            spare = (state.rows @ added - state.need)[graded > 0] / graded[graded > 0]
            margin = spare.min() * 1.1 + FINEST * np.median(ladders.added[:, 1] - ladders.added[:, 0])
        return plan


@inlined
def _penalty(slack: float, unit: float) -> float:
    return 0.5 - slack / unit if slack < 0 else 0.0


@kernel
def _walk(state: _State, added: Floats, cost: Floats, most: float, steps: int) -> bool:
    rung, rows, cables = state.rung, state.rows, len(state.rung)
    slack, total, unit = -state.need, 0.0, 0.0
    for cable in range(cables):
        total, unit = total + cost[cable, rung[cable]], unit + (added[cable, 1] - added[cable, 0]) / cables
        for cut in range(len(slack)):
            slack[cut] += rows[cut, cable] * added[cable, rung[cable]]
    change, harm = np.empty(cables), np.empty(cables)
    for _ in range(steps):
        way, broken, chosen, least, widest = -1 if total >= most else 1, 0, -1, np.inf, 0.0
        for cable in range(cables):
            onward = min(max(rung[cable] + way, 0), RUNGS - 1)
            change[cable], harm[cable] = added[cable, onward] - added[cable, rung[cable]], 0.0
            widest = max(widest, -change[cable])
        for cut in range(len(slack)):
            if slack[cut] < widest:
                weight, now, left = state.weight[cut], _penalty(slack[cut], unit), slack[cut]
                for cable in range(cables):
                    harm[cable] += weight * (_penalty(left + rows[cut, cable] * change[cable], unit) - now)
                broken += left < 0
        if way > 0 and not broken:
            return True
        state.steps[0] += 1
        for cable in range(cables):
            if change[cable] and (way < 0 or harm[cable] < 0):
                price = abs(cost[cable, rung[cable] + way] - cost[cable, rung[cable]])
                score = (harm[cable] + 1e-3) / price * (1 + 0.2 * uniform(state.random))
                score = score if state.rests_until[cable] <= state.steps[0] else 1e300 * uniform(state.random)
                if score < least:
                    chosen, least = cable, score
        if chosen < 0:
            return False
        total += cost[chosen, rung[chosen] + way] - cost[chosen, rung[chosen]]
        rung[chosen], state.rests_until[chosen] = (
            rung[chosen] + way,
            state.steps[0] + 2 + below(state.random, 4),
        )
        for cut in range(len(slack)):
            slack[cut] += rows[cut, chosen] * change[chosen]
            if way > 0:
                state.weight[cut] = 1 + (state.weight[cut] - 1) * FADING + (slack[cut] < 0)
    return False
