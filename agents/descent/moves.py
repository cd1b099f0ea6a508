"""The two moves of `descent`: a search for new paths, and balancing among the known ones.

An actor that is alone prepares the moves of its parts on all cores at once, against the same totals. It then
settles them in a fixed order, each against the totals that the ones before it have left.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agents.descent.balance import Shifted, balance, limit_speed, with_momentum
from agents.descent.bundles import sum_flows
from agents.descent.flows import Flows, KnownPaths, Parts
from agents.descent.plan import Strategy
from agents.descent.sweep import sweep
from flowmodel.arrays import Floats
from flowmodel.flows.pricing import Curves, link_state_at
from flowmodel.flows.routing import Routing, prune
from flowmodel.graph.search import Graph, Group
from flowmodel.parallel import in_parallel

STEP_VISITS, LINK_VISITS, SEARCH_VISITS, PREFIX_VISITS = 50_000, 5.0, 0.5, 5.0
"""Estimated work, in visits to a link of a branch: the fixed cost of a step, the cost per link of a step, the
cost per link and source of a search, and the cost per prefix of a search."""


class Prepared(NamedTuple):
    """A part's move before it is settled."""

    flows: Flows
    start: Shifted
    excess: float | None = None
    """What its flow cost beyond cheaper paths, if that has been measured."""


class Mover(NamedTuple):
    """Makes the moves of one step."""

    strategy: Strategy
    totals: Floats
    curves: Curves
    """The prices that the actor sees at these totals."""
    pricing: Callable[[Floats], Curves]
    """Gives the prices at other totals, for an actor that is alone."""

    def search(
        self,
        graph: Graph,
        groups: Sequence[Group],
        state: Parts,
        saving: float,
        know: Callable[[Group, Routing], KnownPaths],
    ) -> tuple[Parts, float]:
        """Return the state after a search, and the excess that it found. `saving` is the last one's mean."""

        def prepare(pair: tuple[Group, Flows]) -> Prepared:
            (group, flows), link_state = pair, link_state_at(self.curves, self.totals)
            routing = flows.routing()
            kept = prune(routing, routing.flow) if len(flows.split) else routing
            routing, flow, excess = sweep(graph, group, kept, link_state, self.strategy.least_saving * saving)
            if not len(flows.known.routing.tip) == len(kept.tip) == len(routing.tip):
                flows = Flows(know(group, routing))
            bundles, _ = flows.known.bundles, (flows.known.branches, flows.known.loads)  # While in parallel.
            start = Shifted(
                sum_flows(bundles.of_path, flow, len(bundles.flow)), link_state.load - self.totals
            )
            return Prepared(flows, start, excess)

        return self._settle(in_parallel(prepare, zip(groups, state, strict=True)), 0.0)

    def balance(self, state: Parts, momentum: float) -> tuple[Parts, float]:
        """Return the state after balancing, and the excess that it found."""
        moves = [Prepared(flows, Shifted(flows.split, np.zeros(len(self.totals)))) for flows in state]
        return self._settle(in_parallel(self._go_ahead, moves) if self.strategy.ahead else moves, momentum)

    def _go_ahead(self, move: Prepared) -> Prepared:
        assert self.strategy.ahead is not None
        branches = move.flows.known.branches
        return Prepared(
            move.flows, *balance(branches, move.start, self.curves, self.totals, self.strategy.ahead)
        )

    def _settle(self, moves: list[Prepared], momentum: float) -> tuple[Parts, float]:
        """Balance on from each prepared move, and go as far in that direction as lowers the potential."""
        totals, curves, parts, excess = self.totals, self.curves, list[Flows](), 0.0
        for flows, start, measured in moves:
            if parts:
                totals = np.maximum(totals + parts[-1].loads - moves[len(parts) - 1].flows.loads, 0.0)
                curves = self.pricing(totals)
            if not len(flows.split):
                parts.append(flows)
                excess += measured or 0.0
                continue
            branches, shares = flows.known.branches, len(curves.gain) > 0
            move, found = balance(branches, start, curves, totals, self.strategy.effort)
            stretch = 1.0 if shares else self.strategy.stretch
            split = balanced = limit_speed(branches, flows.split, move.split, curves, totals, stretch)
            if shares and momentum and flows.balanced is not None:
                split = with_momentum(
                    branches, flows.balanced, split, link_state_at(curves, totals).price, momentum
                )
            parts.append(Flows(flows.known, split, balanced if shares else None))
            excess += found if measured is None else measured
        return Parts(parts), excess


def search_cost(groups: Sequence[Group], state: Parts, link_count: int) -> float:
    """Return how many balancing steps take as long as a search."""
    known, sources = state[0].known, len(groups[0].first_member) - 1
    searching = SEARCH_VISITS * sources * link_count + PREFIX_VISITS * len(known.routing.link)
    return searching / (STEP_VISITS + LINK_VISITS * link_count + len(known.branches.links))
