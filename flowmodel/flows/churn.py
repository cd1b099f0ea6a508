"""Measure how much traffic changes path between two routings."""

import numpy as np
from numpy.typing import NDArray

from flowmodel.arrays import Floats, sum_by
from flowmodel.model.paths import Paths


def moved_share(before: Paths, after: Paths) -> float:
    """Return the share of the later traffic that the earlier splits would have put on other paths.

    The two must number links and commodities alike. A commodity that is new has moved nothing.
    """
    count = int(max(before.commodity.max(initial=0), after.commodity.max(initial=0))) + 1
    then, now = before.routed(count), after.routed(count)
    scaled = before.flow * np.divide(now, then, out=np.zeros(count), where=then > 0)[before.commodity]
    _, same = np.unique(np.concatenate([_fingerprints(before), _fingerprints(after)]), return_inverse=True)
    change: Floats = sum_by(
        same, np.concatenate([-scaled, after.flow * (then > 0)[after.commodity]]), len(same)
    )
    return float(change[change > 0].sum() / now.sum()) if now.any() else 0.0


def _fingerprints(paths: Paths) -> NDArray[np.uint64]:
    """Return a hash of each path: the sum of one random number per link.

    The order of the links can be ignored, because a loop-free path is determined by its set of links.
    """
    tags = np.random.default_rng(0).integers(2**64, size=int(paths.links.max(initial=0)) + 1, dtype=np.uint64)
    sums = np.append(np.uint64(0), np.cumsum(tags[paths.links]))
    return np.diff(sums[paths.start])
