"""Live changes, some of which last only for a time.

When a timed change ends, the problem becomes what it would be had that change never been made, and all the
others in their order. So changes may overlap in any way.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from coordinator.objectives.publisher import Publisher
from coordinator.scenario import Fault
from flowmodel.flows.changes import Change, apply_change, matrix_change
from flowmodel.model.problem import Problem

MOST_SINGLE_CHANGES = 16
"""If more commodities than this must be put right, a whole matrix does it."""


class Made(NamedTuple):
    change: Change
    until: float | None = None
    """When it ends, in the run's seconds, or None if it is for good."""
    drawn: bool = False
    """Whether it is a random fault."""


class LiveChanges:
    def __init__(self, publisher: Publisher, keep: Callable[[dict[str, Any]], None]) -> None:
        """`keep` gets what `stored` will return, before each change takes effect. It may raise."""
        self._publisher, self._keep = publisher, keep
        self._made: list[Made] = []
        """The changes in force, from the earliest timed one on. It is empty if none is timed."""
        self._base, self._before = publisher.original, list[Change]()
        """The problem before those, and the changes that had led to it."""

    @property
    def pending(self) -> bool:
        return bool(self._made)

    def make(self, made: Made) -> None:
        if not self._made:
            self._base, self._before = self._publisher.job.problem, self._publisher.changes
        self._apply([made.change], [*self._made, made])

    def due(self, seconds: float) -> Made | None:
        """Return the timed change that should have ended first, if any should have by now."""
        over = (made for made in self._made if made.until is not None and made.until <= seconds)
        return min(over, key=lambda made: made.until or 0.0, default=None)

    def end(self, ended: Made) -> Fault:
        """End a timed change, and return that as a fault of its own."""
        rest, change = [made for made in self._made if made is not ended], ended.change
        alike = [made.change for made in rest if ("link" in made.change) == ("link" in change)]
        wanted = reduce(apply_change, alike, Problem(self._base.network, self._base.demands))
        if "link" in change:
            links = wanted.network.links_called(change["link"])
            capacity = wanted.network.stated.capacity[links].tolist()
            self._apply([{"link": change["link"], "capacity": capacity}], rest)
            as_given = capacity == self._publisher.original.network.stated.capacity[links].tolist()
            return Fault("link", link=change["link"], capacity=None if as_given else capacity[0])
        self._apply(self._to_demands(wanted, 1 / change.get("scale", 1.0)), rest)
        if "scale" in change:
            return Fault("demand", scale=1 / change["scale"])
        source, target = (wanted.network.node(str(change[end])) for end in ("source", "target"))
        commodity = wanted.demands.find(source, target, class_name := change.get("class"))
        amount = 0.0 if commodity is None else float(wanted.demands.amount[commodity])
        return Fault(
            "demand", source=change["source"], target=change["target"], amount=amount, class_name=class_name
        )

    def make_lasting(self, made: Made) -> None:
        """Leave a timed change in force for good."""
        self._apply([], [each._replace(until=None) if each is made else each for each in self._made])

    def cut_short_drawn(self, seconds: float) -> None:
        """Make every random change due now."""
        self._made = [
            made._replace(until=seconds) if made.drawn and made.until else made for made in self._made
        ]

    def stored(self) -> dict[str, Any]:
        return self._record(self._publisher.changes, self._made)

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Take up the timed changes of a checkpoint. The publisher has all of its changes already."""
        self._made, self._before = [Made(**made) for made in stored["in_force"]], list(stored["before"])
        first = self._publisher.original
        self._base = reduce(apply_change, self._before, Problem(first.network, first.demands))

    def _apply(self, changes: Sequence[Change], made: list[Made]) -> None:
        made = made if any(each.until is not None for each in made) else []
        self._publisher.change(*changes, before=lambda listed: self._keep(self._record(listed, made)))
        self._made = made

    def _record(self, listed: list[Change], made: list[Made]) -> dict[str, Any]:
        in_force = [each._asdict() for each in made]
        return {"changes": listed, "in_force": in_force, "before": self._before if made else []}

    def _to_demands(self, wanted: Problem, scale: float) -> list[Change]:
        """Return changes that lead to the wanted demands. Most of them differ only by that scale."""
        problem, shared = self._publisher.job.problem, len(self._base.demands)
        target = np.zeros(len(problem.demands))
        target[:shared] = wanted.demands.amount[:shared]
        for joined in range(shared, len(wanted.demands)):  # These may have joined in another order.
            pair = int(wanted.demands.source[joined]), int(wanted.demands.target[joined])
            class_name = wanted.demands.classes[joined] if wanted.demands.classes else None
            target[problem.demands.find(*pair, class_name)] = wanted.demands.amount[joined]
        wrong = np.flatnonzero(~np.isclose(problem.demands.amount * scale, target, rtol=1e-12, atol=0.0))
        if len(wrong) > MOST_SINGLE_CHANGES or (len(wrong) and problem.demands.classes is not None):
            return [matrix_change(problem, wanted.demands)]
        singles: list[Change] = [
            dict(zip(("source", "target", "amount"), (*problem.pair(at), float(target[at])), strict=True))
            for at in wrong.tolist()
        ]
        return singles if scale == 1 else [{"scale": scale}, *singles]
