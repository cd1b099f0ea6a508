"""Reading a plan's steps back from its folder."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evenflow.studies.tune import POLICY, STEP, WEIGHT
from flowmodel.errors import InputError, quote
from flowmodel.formats.policies import waypoints_in
from flowmodel.formats.weights import with_weights
from flowmodel.model.policies import policies_from
from flowmodel.model.problem import Problem
from flowmodel.quantities import whole
from flowmodel.results.loading import Sheet


class Step(NamedTuple):
    """`old` and `new` are the waypoints of a pair, or else hold the one weight of some links."""

    pair: tuple[int, int] | None
    links: list[int]
    old: list[int]
    new: list[int]


class PlanSteps:
    def __init__(self, sheet: Sheet, links: Sheet, routed: Problem) -> None:
        """`routed` has the weights and the policies after the last step, to which each step must agree."""
        assert routed.policies is not None
        self.sheet, self._routed, self._step_of = sheet, routed, links.floats(STEP)
        self._final = {(nodes[0], nodes[-1]): nodes[1:-1] for nodes in routed.policies.listed()}
        columns = (sheet.texts(name) for name in ("step", "kind", "source", "target", "link", "old", "new"))
        self.listed, self._seen = list[Step](), set[tuple[int, int]]()
        for row, cells in enumerate(zip(*columns, strict=True)):
            try:
                self.listed.append(self._read(row + 1, *cells))
            except InputError as error:
                raise sheet.flaw(row, str(error)) from None

    def _read(
        self, number: int, step: str, kind: str, source: str, target: str, link: str, *values: str
    ) -> Step:
        network = self._routed.network
        pair = network.node(source), network.node(target)
        if step != str(number) or kind not in (POLICY, WEIGHT):
            raise InputError(f"{quote(f'{step},{kind}')} is not step {number} of a {POLICY} or a {WEIGHT}")
        if kind == POLICY:
            old, new = (waypoints_in(cell, network) for cell in values)
            if pair in self._seen or old == new or new != self._final.get(pair, []):
                raise InputError(
                    f"new {quote(values[1])} is not the pair's one change to its row of policies.csv"
                )
            self._seen.add(pair)
            return Step(pair, [], old, new)
        links, (old, new) = (
            np.flatnonzero(self._step_of == number).tolist(),
            ([whole(v, WEIGHT)] for v in values),
        )
        if whole(link, "link", 0) not in links or network.ends()[int(link)] != pair:
            raise InputError(
                f"link {quote(link)} is not this step's, by its ends and the {STEP} of links.csv"
            )
        if old == new or (network.metric[links] != new[0]).any():
            raise InputError(f"new {quote(values[1])} is not a change to the link's row of weights.csv")
        return Step(None, links, old, new)

    def after(self, count: int) -> Problem:
        """Return the problem under the routing after so many steps."""
        weights, waypoints = self._routed.network.metric.copy(), dict(self._final)
        for step in self.listed[count:]:
            if step.pair is None:
                weights[step.links] = step.old[0]
            else:
                waypoints[step.pair] = step.old
        visits = [[pair[0], *between, pair[1]] for pair, between in waypoints.items() if between]
        return replace(with_weights(self._routed, weights), policies=policies_from(visits))
