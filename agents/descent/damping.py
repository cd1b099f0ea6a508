"""Damps the swing between multipliers and flows, where actors move by shares of the links.

Such flows lag many rounds behind the prices. The multipliers then overshoot, the flows follow, and the two
circle round the optimum. So each multiplier is drawn towards its own running mean, which is near the middle
of that circle. One that is still on its way is left alone, since the pull would only hold it back.
"""

import numpy as np

from billboard.codec import Record, vector
from flowmodel.arrays import Floats
from flowmodel.flows.certificate import paid

OFFSET = "to_mean"
"""The field of the shared record that holds each multiplier's running mean, less the multiplier."""
NEWEST = 0.07
"""The weight of the latest round in the running mean."""
RETURNING_PULL, STALLED_PULL, STALLED = 0.2, 0.1, 10
"""A multiplier goes RETURNING_PULL of the way to its mean in a round that moves it that way already. All go
STALLED_PULL further once the residuals have made no headway for STALLED rounds."""


def damped(before: Floats, after: Floats, width: Floats, shared: Record, waited: float) -> Record:
    """Return the multipliers and their means, for a round that took them from `before` to `after`."""
    to_mean = before + _offset(shared, before, width) - after
    pull = RETURNING_PULL * ((after - before) * to_mean > 0) + STALLED_PULL * (waited >= STALLED)
    offset = np.clip((1 - NEWEST) * (1 - pull) * to_mean, -1e30, 1e30).astype(np.float32)
    return {"multipliers": np.maximum(after + pull * to_mean, 0.0), OFFSET: offset}


def _offset(shared: Record, multiplier: Floats, width: Floats) -> Floats | float:
    """Means that are further from the multipliers than those are from 0 are damaged or out of date."""
    posted = vector(shared, OFFSET, np.float32)
    if posted is None or len(posted) != len(multiplier) or not np.isfinite(posted).all():
        return 0.0
    offset = posted.astype(np.float64)
    return offset if paid(np.abs(offset), width) <= paid(multiplier, width) else 0.0
