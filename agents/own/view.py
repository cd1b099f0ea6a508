"""What a user's function sees of one commodity."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from flowmodel.arrays import Floats, Ints


class View:
    """One commodity's view of the network. Its arrays are read-only.

    flows       the commodity's flow on each of its paths
    paths       for each path, the numbers of its links; a path over a closed link is left out
    loads       all that uses each link's capacity: this commodity's flow, the others' and any preload
    capacities  each link's capacity
    demand      what the new flows must add up to
    random      a numpy generator, seeded from the run's seed, the commodity and the number of its steps
    times       each link's travel time at these loads, under `equilibrium` and `system-optimum`; else None
    costs       what those objectives level out: the times with tolls and distances, or their marginal costs
    """

    def __init__(
        self,
        flows: Floats,
        paths: list[Ints],
        loads: Floats,
        capacities: Floats,
        demand: float,
        seed: Sequence[int],
        times: Floats | None = None,
        costs: Floats | None = None,
    ) -> None:
        self.flows, self.paths, self.loads, self.capacities = flows, paths, loads, capacities
        self.demand, self._seed, self.times, self.costs = demand, seed, times, costs

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)


def has_drawn(view: View) -> bool:
    """Whether the function asked for random numbers, so that it may answer differently next time."""
    return "random" in vars(view)
