"""Shares of links, which let all actors move at once without overshooting.

Each actor has a share s of each link, and the shares add up to 1. An actor that changes a link's load by Δ
sees the price at the totals plus Δ / s. The true loads after all moves are a weighted mean of those that the
actors saw, and the potential is convex. So if each actor lowers its own view of it, it cannot rise.

Equal shares would leave most of a link to actors that have no use for it. So a share follows the actor's
*activity* there: the square root of a running mean of how far its steps have changed the link's load.
"""

import math

import numpy as np

from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.compiled import kernel
from flowmodel.model.network import Network

EQUAL_PART = 0.2
"""This part of each link is shared equally, so that an actor can begin to use a link that is new to it."""
MEMORY = 0.7
"""The weight of the earlier steps in the running mean."""
MOST_ACTIVITY = 1e30


def add_activity(total: Floats, posting: Record, loads: Floats) -> Floats:
    """Add a posting's activity to `total`, and return that. With no choices it has none."""
    posted = vector(posting, "activity", np.float32)
    if posting.get("choices") is not False:
        _add_activity(total, np.empty(0, np.float32) if posted is None else posted, loads)
    return total


def activity_after(posting: Record, before: Floats, after: Floats) -> Floats:
    """Return the activity to post after a step that took the loads of that posting to `after`."""
    earlier = add_activity(np.zeros(len(before)), posting, before)
    mean = MEMORY * earlier**2 + (1 - MEMORY) * np.abs(after - before)
    return np.minimum(np.sqrt(mean), MOST_ACTIVITY).astype(np.float32)


def gains(network: Network, own: Floats, total: Floats, actors: int) -> Floats:
    """Return 1 / s for each link. Links that have one capacity also have one share."""
    return _gains(network.combined(own), network.combined(total), actors)


@kernel
def _add_activity(total: Floats, posted: Floats, loads: Floats) -> None:
    """Where no valid activity is posted, as before an actor's first step, all its load counts."""
    for link in range(len(total)):
        activity = posted[link] if len(posted) == len(total) else -1.0
        total[link] += (
            activity if 0 <= activity <= MOST_ACTIVITY else min(math.sqrt(loads[link]), MOST_ACTIVITY)
        )


@kernel
def _gains(own: Floats, total: Floats, actors: int) -> Floats:
    gain = np.empty(len(own))
    for link in range(len(own)):
        earned = min(own[link] / total[link], 1.0) if total[link] > 0 else 1 / actors
        gain[link] = 1 / ((1 - EQUAL_PART) * earned + EQUAL_PART / actors)
    return gain
