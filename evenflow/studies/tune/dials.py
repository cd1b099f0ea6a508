"""The weights that a plan may change. A dial is a cable whose links have one weight, or else one link."""

from typing import NamedTuple

import numpy as np

from evenflow.studies.tune.flows import Flows, set_weight
from flowmodel.arrays import Floats, Longs, starts_of
from flowmodel.compiled import inner
from flowmodel.errors import InputError
from flowmodel.model.cables import cables_of
from flowmodel.model.network import Network

OSPF_MOST, ISIS_MOST = 2**16 - 1, 2**24 - 2
"""The highest cost in OSPF, and the highest wide metric that IS-IS still routes on."""


class Dials(NamedTuple):
    """Dial `d` sets the weights of `links[first[d]:first[d + 1]]`. Those of one cable lie together."""

    first: Longs
    links: Longs
    cable: Longs
    today: Floats
    of_link: Longs
    most: float

    def values(self, weights: Floats) -> Floats:
        return weights[self.links[self.first[:-1]]]

    def weights(self, values: Floats, others: Floats) -> Floats:
        """Return `others` with the weights of the dials at these values."""
        weights = others.copy()
        weights[self.links] = np.repeat(values, np.diff(self.first))
        return weights


def check_weights(network: Network) -> None:
    weight = network.metric
    for link in np.flatnonzero(network.usable & ((weight % 1 != 0) | (weight < 1) | (weight > ISIS_MOST)))[
        :1
    ]:
        raise InputError(
            f"--max-weights changes an IGP's weights, and {network.label(int(link))} has {weight[link]:.12g},"
            f" which is no whole number from 1 to {ISIS_MOST:,}; give the routers' own with --weights"
        )


def dials_of(network: Network) -> Dials:
    weight, groups, cables = network.metric, list[list[int]](), list[int]()
    for cable, links in enumerate(cables_of(network)):
        own = [links] if (weight[links] == weight[links[0]]).all() else [[link] for link in links]
        groups += own
        cables += [cable] * len(own)
    sizes, flat = np.array(list(map(len, groups)), np.int64), np.concatenate(groups)
    of_link = np.full(len(weight), -1)
    of_link[flat] = np.repeat(np.arange(len(groups)), sizes)
    most = OSPF_MOST if weight[flat].max() <= OSPF_MOST else ISIS_MOST
    today = weight[[links[0] for links in groups]]
    return Dials(starts_of(sizes), flat, np.array(cables, np.int64), today, of_link, float(most))


@inner
def turn(flows: Flows, dials: Dials, dial: int, value: float) -> None:
    for at in range(dials.first[dial], dials.first[dial + 1]):
        set_weight(flows, dials.links[at], value)


@inner
def changed_cables(dials: Dials, values: Floats) -> int:
    count, last = 0, -1
    for dial in range(len(values)):
        if values[dial] != dials.today[dial] and dials.cable[dial] != last:
            count, last = count + 1, dials.cable[dial]
    return count
