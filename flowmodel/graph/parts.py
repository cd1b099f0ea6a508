"""Cuts a group into parts for the cores. The parts depend on the problem alone, so results do too."""

from itertools import pairwise

import numpy as np

from flowmodel.graph.search import Group

HALVED_FROM, PART_VISITS, MOST_PARTS = 200_000, 5_000_000, 16
"""A group is halved if its searches visit HALVED_FROM links and members. More parts take more rounds to
converge, so it is cut further only into parts of at least PART_VISITS."""


def parts_of(group: Group, link_count: int) -> list[Group]:
    """Cut a group between its sources into parts of about equal work. Their number is a power of 2."""
    visits = group.first_member + link_count * np.arange(len(group.first_member))
    if visits[-1] < HALVED_FROM:
        return [group]
    most = min(max(int(visits[-1]) // PART_VISITS, 2), MOST_PARTS)
    cuts = np.searchsorted(visits, np.linspace(0, visits[-1], 2 ** (most.bit_length() - 1) + 1))
    return [_blocks_of(group, first, end) for first, end in pairwise(np.unique(cuts))]


def _blocks_of(group: Group, first: int, end: int) -> Group:
    begin, stop = group.first_member[first], group.first_member[end]
    by_member = ("commodity", "source", "target", "demand", "hop_limit", "vehicle", "delay_limit")
    return group._replace(
        first_member=group.first_member[first : end + 1] - begin,
        first_tunnel=group.first_tunnel[begin : stop + 1] if group.fixed else group.first_tunnel,
        **{name: getattr(group, name)[begin:stop] for name in by_member},
    )
