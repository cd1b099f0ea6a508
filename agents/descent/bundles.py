"""Bundles: the choices that a routing's commodities have among the paths that they already hold.

A commodity with several paths chooses between their *branches*: each path less the links that all of them
share. Many commodities face the very same choice, such as two ways round one block, and those form one
*bundle*. Balancing moves a bundle's summed flow, its *split*, so it costs as much as the distinct choices.

    path p    ->  its branch of_path[p], or NONE if its commodity has no other path
    bundle b  ->  branches first[b]:first[b + 1]
    branch a  ->  flow[a] in the routing, and one of its paths, sample[a]

A path's code is the sum of pseudo-random tags of its links. Shared links cancel from the differences between
a commodity's codes, so those differences identify its bundle, and no path needs to be followed to find it.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.compiled import inlined, inner, kernel, wide
from flowmodel.flows.routing import Routing
from flowmodel.graph.search import NONE, grow

DUST = 1e-14
"""Moves onto a branch of less than this share of its split are skipped as rounding error."""


class Bundles(NamedTuple):
    of_path: Ints
    first: Ints
    sample: Ints
    flow: Floats


class Branches(NamedTuple):
    """Branch `a` has the links `links[start[a]:start[a + 1]]`. `first` is `Bundles.first`."""

    first: Ints
    start: Longs
    links: Ints
    surcharge: Floats
    """What each branch's vehicle class pays on its links beyond their prices."""


class Classes(NamedTuple):
    """The `vehicle` and the `surcharges` of a routing's members, as in `Group`."""

    vehicle: Ints = np.empty(0, np.int32)
    surcharges: Floats = np.empty((0, 0))


@kernel
def find_bundles(routing: Routing, classes: Classes) -> Bundles:
    """Commodities of different vehicle classes never share a bundle."""
    code = np.empty(len(routing.parent) + 1, np.int64)
    code[NONE] = 0
    for prefix in range(len(routing.parent)):
        # Tags have 58 bits, so that differences seldom overflow. If one does, a bundle is only split in two.
        code[prefix] = code[routing.parent[prefix]] + (_scramble(wide(routing.link[prefix])) >> 6)
    paths, members = len(routing.tip), len(routing.first_path) - 1
    of_path, sample, first = np.empty(paths, np.int32), np.empty(paths, np.int32), np.zeros(1, np.int32)
    order, keys, table = np.empty(paths, np.int32), np.empty(paths, np.int64), np.full((1024, 2), NONE)
    count = 0
    for member in range(members):
        begin, end = wide(routing.first_path[member]), wide(routing.first_path[member + 1])
        if end - begin == 1:
            of_path[begin] = NONE
        elif end > begin:
            signature = _sort_paths(routing.tip, begin, end, code, order, keys)
            signature ^= classes.vehicle[member] if len(classes.vehicle) else 0
            row = _row_of(table, signature)
            branch = table[row, 1]
            if branch == NONE:
                table[row, 0], table[row, 1] = signature, first[count]
                branch, count = first[count], count + 1
                first = grow(first, count + 1)
                first[count] = branch + end - begin
                for at in range(end - begin):
                    sample[branch + at] = order[at]
                if 2 * count > len(table):
                    table = _enlarge(table)
            for at in range(end - begin):
                of_path[order[at]] = branch + at
    branches = wide(first[count])
    return Bundles(
        of_path, first[: count + 1], sample[:branches].copy(), sum_flows(of_path, routing.flow, branches)
    )


@inlined
def _scramble(value: int) -> int:
    """Mix the bits of a number, as the SplitMix64 generator does."""
    bits = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return wide(bits ^ (bits >> np.uint64(31)))


@inlined
def _sort_paths(tip: Ints, begin: int, end: int, code: Longs, order: Ints, keys: Longs) -> int:
    """Put a member's paths into `order` by their codes, and return the signature of its bundle."""
    for path in range(begin, end):
        key, place = code[tip[path]] - code[tip[begin]], path - begin
        while place and keys[place - 1] > key:
            keys[place], order[place], place = keys[place - 1], order[place - 1], place - 1
        keys[place], order[place] = key, path
    signature = end - begin
    for place in range(1, end - begin):
        signature = _scramble(signature) + keys[place] - keys[0]
    return _scramble(signature)


@inlined
def _row_of(table: Longs, signature: int) -> int:
    """Find the signature in a hash table whose rows are (signature, first branch), or else a free row."""
    row = signature & (len(table) - 1)
    while table[row, 1] != NONE and table[row, 0] != signature:
        row = (row + 1) & (len(table) - 1)
    return row


@kernel
def _enlarge(table: Longs) -> Longs:
    larger = np.full((4 * len(table), 2), NONE)
    for old in range(len(table)):
        if table[old, 1] != NONE:
            row = _row_of(larger, table[old, 0])
            larger[row, 0], larger[row, 1] = table[old, 0], table[old, 1]
    return larger


@kernel
def sum_flows(of_path: Ints, flow: Floats, branches: int) -> Floats:
    """Return the split that these flows on the paths make."""
    split = np.zeros(branches + 1)  # The last place takes the paths of no branch.
    for path in range(len(flow)):
        split[of_path[path]] += flow[path]
    return split[:branches]


@kernel
def spell_branches(routing: Routing, bundles: Bundles, link_count: int, classes: Classes) -> Branches:
    """List each branch's links. The routing's paths must have no loops."""
    start, links = np.zeros(len(bundles.sample) + 1, np.int64), np.empty(0, np.int32)
    uses = np.zeros(link_count, np.int32)
    for bundle in range(len(bundles.first) - 1):
        first, end = wide(bundles.first[bundle]), wide(bundles.first[bundle + 1])
        fork = routing.tip[bundles.sample[first]]
        for branch in range(first + 1, end):
            fork = _common_prefix(routing.parent, wide(fork), wide(routing.tip[bundles.sample[branch]]))
        for branch in range(first, end):
            if start[branch] + link_count > len(links):
                links = grow(links, start[branch] + link_count)
            prefix, size = routing.tip[bundles.sample[branch]], start[branch]
            while prefix != fork:
                link = np.uint32(routing.link[np.uint32(prefix)])
                links[np.uint64(size)], uses[link] = link, uses[link] + 1
                prefix, size = routing.parent[np.uint32(prefix)], size + 1
            start[branch + 1] = size
        _drop_shared(start, links, first, end, uses)
    surcharge, member = np.zeros(len(bundles.sample)), 0
    for bundle in range(len(bundles.first) - 1 if len(classes.vehicle) else 0):
        while routing.first_path[member + 1] <= bundles.sample[bundles.first[bundle]]:
            member += 1  # Bundles come in the order of their first members.
        for branch in range(bundles.first[bundle], bundles.first[bundle + 1]):
            for at in range(start[branch], start[branch + 1]):
                surcharge[branch] += classes.surcharges[classes.vehicle[member], links[at]]
    return Branches(bundles.first, start, links[: start[-1]], surcharge)


@inlined
def _common_prefix(parent: Ints, one: int, other: int) -> int:
    while one != other:
        if one > other:
            one = parent[one]
        else:
            other = parent[other]
    return one


@inner
def _drop_shared(start: Longs, links: Ints, first: int, end: int, uses: Ints) -> None:
    """Remove the links that branches `first:end` all have, and put `uses` back to 0."""
    kept = begin = np.uint64(start[first])
    for branch in range(first, end):
        for at in range(begin, np.uint64(start[branch + 1])):
            link = np.uint32(links[at])
            links[kept], kept = link, kept + np.uint64(uses[link] < end - first)
            if branch == end - 1:
                uses[link] = 0
        begin, start[branch + 1] = np.uint64(start[branch + 1]), kept
    for at in range(np.uint64(start[first]), kept):
        uses[np.uint32(links[at])] = 0


@kernel
def spread_split(routing: Routing, bundles: Bundles, split: Floats) -> Floats:
    """Return flows on the paths that make this split, and move as little as that needs.

    Commodities are moved whole, one after another, so that few of them use several paths.
    """
    flow, lacking = routing.flow.copy(), split - bundles.flow
    for member in range(len(routing.first_path) - 1):
        begin, end = routing.first_path[member], routing.first_path[member + 1]
        for giver in range(begin, end if end - begin > 1 else begin):
            old, fullest = bundles.of_path[giver], giver
            if flow[giver] == 0 or (lacking[old] >= 0 and split[old] > 0):
                continue
            for taker in range(begin, end):
                new = bundles.of_path[taker]
                amount = min(flow[giver], -lacking[old], lacking[new])
                if amount > DUST * split[new]:
                    flow[giver], flow[taker] = flow[giver] - amount, flow[taker] + amount
                    lacking[old], lacking[new] = lacking[old] + amount, lacking[new] - amount
                if split[new] > split[bundles.of_path[fullest]]:
                    fullest = taker
            if split[old] == 0 and fullest != giver:
                flow[giver], flow[fullest] = 0.0, flow[fullest] + flow[giver]
    return flow
