"""The priorities of a result, each with the room that the more important ones leave."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.objectives.checks.claims import Claim, expect
from flowmodel.arrays import Flags, Floats
from flowmodel.model.network import LEAST_ROOM
from flowmodel.model.priorities import priorities_of


class Tier(NamedTuple):
    priority: int | None
    """It is None if the demands have no priorities."""
    members: Flags
    room: Floats


def tiers_in(claim: Claim) -> Iterator[Tier]:
    """Yield the priorities, the most important first."""
    network, classes, paths = claim.problem.network, claim.problem.demands.classes or (), claim.paths
    if not priorities_of(claim.problem.demands):
        yield Tier(None, np.ones(len(claim.routed), np.bool_), network.capacity * network.usable)
        return
    priority = np.array([name.partition(" ")[0] for name in classes]).astype(np.int64)
    expect(claim.commodities, "priority", priority.astype(np.float64))
    for each in np.unique(priority).tolist():
        given = paths._replace(flow=paths.flow * (priority < each)[paths.commodity]).loads(len(claim.loads))
        room = (network.capacity - claim.combined(given)) * network.usable
        yield Tier(each, priority == each, np.where(room < LEAST_ROOM * network.capacity, 0.0, room))


def check_priorities(claim: Claim, found: Sequence[Mapping[str, float | None]], tolerance: float) -> None:
    """Compare the summary's `priorities` with these. A gap is compared as a ratio, and None is infinite."""
    stated = claim.summary.get("priorities")
    if not priorities_of(claim.problem.demands):
        if stated is not None:
            raise claim.wrong("priorities", "the demands have none")
        return
    if (
        not isinstance(stated, list)
        or len(stated) != len(found)
        or not all(isinstance(s, dict) for s in stated)
    ):
        raise claim.wrong("priorities", f"the demands have {len(found)}")
    for says, true in zip(stated, found, strict=True):
        for key, figure in true.items():
            said, shift = says.get(key, ""), key == "gap"
            if figure is None or not isinstance(said, int | float):
                same = said is figure
            else:
                same = math.isclose(said + shift, figure + shift, rel_tol=tolerance)
            if not same:
                raise claim.wrong("priorities", f"the {key} of priority {true['priority']} is {figure}")
