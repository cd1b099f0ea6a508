"""Tiny searches that call every kernel of `upgrade`."""

import numpy as np

from evenflow.studies.upgrade.ladders import RUNGS, Ladders
from evenflow.studies.upgrade.node_sets import overfull_sets
from evenflow.studies.upgrade.walk import Walk
from flowmodel.compiled import compiling


def exercise() -> None:
    steps = np.arange(RUNGS, dtype=np.float64)[None]
    with compiling():
        Walk(Ladders(steps[:, :, None], steps, steps), np.ones(1), 0).under(1.0)
        overfull_sets(np.zeros((2, 2)), 0)
