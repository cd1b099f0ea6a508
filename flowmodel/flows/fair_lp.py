"""Global max-min fairness by iterated linear programs on HiGHS."""

import contextlib
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from flowmodel.arrays import Floats
from flowmodel.flows.lp import run, solver_for
from flowmodel.flows.sharing import Sharing, trim

RISING = -1.0
"""The marker in place of the rate of a member (a commodity) whose rate is not yet fixed."""
MOST_PIVOTS = 50
"""The limit on simplex iterations per row of the program. More means that the method is cycling."""
BLOCKING = 1e-6
"""The smallest dual value that marks a member as blocked, as a share of the largest."""
TOLERANCES = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5)
"""The tolerances to try in order, both for HiGHS's feasibility and as the share by which a fixed rate may
fall short. Fixed rates leave no slack, so rounding can make a program fail; it is then solved from scratch
with the next tolerance."""


class Rounds:
    """Each round raises the level of all rising members as far as it goes, and fixes at least one of them."""

    def __init__(self, sharing: Sharing, fixed: Floats) -> None:
        self.fixed = np.full(len(fixed), RISING)
        self._sharing, members, tunnels = sharing, len(fixed), len(sharing.member)
        self._unit = float(np.median(sharing.capacity[sharing.capacity > 0])) / max(members, 1) ** 0.5
        self._weight = sharing.weight / np.median(sharing.weight)
        supply = sparse.csr_array(
            (np.ones(tunnels), (sharing.member, np.arange(tunnels))), (members, tunnels)
        )
        usage = sparse.csc_array(
            (np.ones(len(sharing.links)), sharing.links, sharing.start), (len(sharing.capacity), tunnels)
        )
        self._solver: highspy.Highs = solver_for(
            sparse.block_array([[supply, sparse.csr_array(-self._weight[:, None])], [usage, None]]),
            np.append(np.zeros(tunnels), -1.0),
            np.full(tunnels + 1, np.inf),
            np.append(np.zeros(members), np.full(len(sharing.capacity), -np.inf)),
            np.append(np.zeros(members), sharing.capacity / self._unit),
        )
        self._solver.setOptionValue(
            "simplex_iteration_limit", MOST_PIVOTS * (members + len(sharing.capacity))
        )
        self._tolerances = list(TOLERANCES)
        self._solver.setOptionValue("primal_feasibility_tolerance", TOLERANCES[0])
        self._fix(fixed)

    def advance(self) -> Floats:
        """Run one round and return feasible flows, which are the answer once no member is rising.

        Ceilings are left out of the program. If its level passes some, those members are fixed there, which
        frees capacity. Otherwise, a member is fixed if its dual shows that it cannot rise in any solution.
        """
        solution, sharing, rising = self._solve(), self._sharing, self.fixed == RISING
        values = np.array(solution.col_value) * self._unit
        rate, sated = values[-1] * self._weight, sharing.ceiling <= values[-1] * self._weight
        duals = np.abs(np.array(solution.row_dual[: len(rising)])) * self._weight * rising
        done = sated if (sated & rising).any() else duals >= BLOCKING * duals.max()
        self._fix(np.where(rising & done, np.minimum(rate, sharing.ceiling), self.fixed))
        return trim(sharing, np.maximum(values[:-1], 0.0))

    def _solve(self) -> Any:
        while len(self._tolerances) > 1:
            with contextlib.suppress(RuntimeError):
                return run(self._solver)
            self._tolerances.pop(0)
            fixed, self.fixed = self.fixed, np.full(len(self.fixed), RISING)
            self._solver.clearSolver()
            self._solver.setOptionValue("primal_feasibility_tolerance", min(self._tolerances[0], 1e-7))
            self._fix(fixed)
        return run(self._solver)

    def _fix(self, fixed: Floats) -> None:
        for member in np.flatnonzero(fixed != self.fixed).tolist():
            rate = fixed[member] / self._unit
            self._solver.changeCoeff(member, len(self._sharing.member), 0.0)
            self._solver.changeRowBounds(member, rate * (1 - self._tolerances[0]), rate)
        self.fixed = fixed
