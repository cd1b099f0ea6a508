"""The estimate for one time."""

from typing import NamedTuple

from evenflow.studies.estimate.entropy import Fitted
from flowmodel.arrays import Floats


class Found(NamedTuple):
    prior: Floats
    fitted: Fitted
    before: Floats
    after: Floats
    """What each counter would show under the prior, and under the estimate."""
