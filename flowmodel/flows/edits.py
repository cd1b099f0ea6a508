"""The difference between two routings of one group, for when a search has changed few of many paths.

A search keeps the order of the paths and prefixes that stay, and adds new ones after those of their member or
source. So an edit lists what the base loses, and what is put in where. A path whose flow has changed is taken
out and put in again.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Flags, Floats, Ints
from flowmodel.compiled import kernel, wide
from flowmodel.flows.routing import Array, Routing, prefixes_end
from flowmodel.graph.search import NONE, Group


class Edit(NamedTuple):
    """Positions of dropped things are in the base. All other numbers are those of the edited routing."""

    dropped_prefixes: Ints
    added_prefixes: Ints
    parent: Ints
    link: Ints
    dropped_paths: Ints
    added_paths: Ints
    member: Ints
    tip: Ints
    flow: Floats


def find_edit(group: Group, base: Routing, new: Routing) -> Edit:
    """Return an edit that turns `base` into exactly `new`. Both must be well formed."""
    *masks, members = _match(group, base, new)
    dropped_prefixes, prefixes, dropped_paths, paths = (np.flatnonzero(m).astype(np.int32) for m in masks)
    added = (new.parent[prefixes], new.link[prefixes], dropped_paths, paths, members, new.tip[paths])
    return Edit(dropped_prefixes, prefixes, *added, new.flow[paths])


def apply_edit(base: Routing, edit: Edit) -> Routing | None:
    """Return the edited routing, or None if the edit does not fit. It may still be ill formed."""
    try:
        kept, old = _places(len(base.link), edit.dropped_prefixes, edit.added_prefixes)
        renumbered = np.full(len(kept) + 1, NONE, np.int32)
        renumbered[:-1][kept] = np.flatnonzero(old)
        parent = _merge(old, renumbered[base.parent[kept]], edit.added_prefixes, edit.parent)
        link = _merge(old, base.link[kept], edit.added_prefixes, edit.link)
        kept, old = _places(len(base.tip), edit.dropped_paths, edit.added_paths)
        tip = _merge(old, renumbered[base.tip[kept]], edit.added_paths, edit.tip)
        flow = _merge(old, base.flow[kept], edit.added_paths, edit.flow)
        change = np.zeros(len(base.first_path), np.int32)
        np.add.at(change[1:], edit.member, np.int32(1))
        np.add.at(change, np.searchsorted(base.first_path, edit.dropped_paths, "right"), np.int32(-1))
    except (IndexError, ValueError):
        return None
    return Routing(base.first_path + np.cumsum(change, dtype=np.int32), tip, flow, parent, link)


def _places(count: int, dropped: Ints, added: Ints) -> tuple[Flags, Flags]:
    """Return a mask of the base's elements that stay, and one of the places that they take."""
    kept, old = np.ones(count, np.bool_), np.ones(count - len(dropped) + len(added), np.bool_)
    kept[dropped], old[added] = False, False
    return kept, old


def _merge(old: Flags, kept: Array, added: Ints, values: Array) -> Array:
    merged = np.zeros(len(old), kept.dtype)
    merged[old], merged[added] = kept, values
    return merged


@kernel
def _match(group: Group, base: Routing, new: Routing) -> tuple[Flags, Flags, Flags, Flags, Ints]:
    """Return masks of the dropped and added prefixes, the same for paths, and the added paths' members."""
    dropped_prefix, added_prefix = np.ones(len(base.link), np.bool_), np.ones(len(new.link), np.bool_)
    dropped_path, added_path = np.ones(len(base.tip), np.bool_), np.ones(len(new.tip), np.bool_)
    origin, members = np.full(len(new.link) + 1, NONE - 1, np.int32), np.empty(len(new.tip), np.int32)
    origin[NONE], old, first, count = NONE, wide(0), wide(0), 0
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        old_end, last = prefixes_end(base, begin, end), prefixes_end(new, begin, end)
        for prefix in range(first, last):
            link, parent = new.link[prefix], origin[new.parent[prefix]]
            while old < old_end and (base.link[old] != link or base.parent[old] != parent):
                old += 1
            if old < old_end:
                origin[prefix], dropped_prefix[old], added_prefix[prefix] = old, False, False
                old += 1
        old, first = max(old, old_end), last
        for member in range(begin, end):
            at, stop = base.first_path[member], base.first_path[member + 1]
            for path in range(new.first_path[member], new.first_path[member + 1]):
                while at < stop and (
                    base.tip[at] != origin[new.tip[path]] or base.flow[at] != new.flow[path]
                ):
                    at += 1
                if at < stop:
                    dropped_path[at], added_path[path], at = False, False, at + 1
                else:
                    members[count], count = member, count + 1
    return dropped_prefix, added_prefix, dropped_path, added_path, members[:count]
