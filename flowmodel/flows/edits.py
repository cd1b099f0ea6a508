"""The difference between two routings of one group, for when a search has changed few of many paths.

A search keeps the order of the paths and prefixes that stay, and adds new ones after those of their member or
source. So an edit lists what the base loses, and what is put in where. A path whose flow has changed is taken
out and put in again.
"""

from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.compiled import inner, kernel, wide
from flowmodel.flows.routing import Routing, prefixes_end
from flowmodel.graph.search import NONE, Group

ADDED = -2
"""The counterpart of a prefix that the other routing lacks."""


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


PLACES = ("dropped_prefixes", "added_prefixes", "dropped_paths", "added_paths")
"""The fields that hold increasing positions. They are stored as bits, which halves the size of an edit."""


def pack_edit(edit: Edit) -> dict[str, object]:
    fields = edit._asdict()
    for name in PLACES:
        mask = np.zeros(fields[name][-1] + 1 if len(fields[name]) else 0, np.bool_)
        mask[fields[name]] = True
        fields[name] = np.packbits(mask).tobytes()
    return fields


def unpack_edit(packed: object) -> Edit | None:
    """Return the edit that `pack_edit` made, or None if a field has the wrong type."""
    if not isinstance(packed, dict):
        return None
    fields = []
    for name in Edit._fields:
        value, kind = packed.get(name), np.float64 if name == "flow" else np.int32
        if name in PLACES and isinstance(value, bytes):
            mask = np.unpackbits(np.frombuffer(value, np.uint8)).view(np.bool_)
            value = np.flatnonzero(mask).astype(np.int32)
        elif name in PLACES or not isinstance(value, np.ndarray) or value.dtype != kind:
            return None
        fields.append(value)
    return Edit(*fields)


@kernel
def find_edit(group: Group, base: Routing, new: Routing) -> Edit:
    """Return an edit that turns `base` into exactly `new`. Both must be well formed."""
    prefixes, paths = len(new.link), len(new.tip)
    # Only the beginnings of these arrays are touched, so the rest takes no memory.
    room = Edit(
        np.empty(len(base.link), np.int32),
        np.empty(prefixes, np.int32),
        np.empty(prefixes, np.int32),
        np.empty(prefixes, np.int32),
        np.empty(len(base.tip), np.int32),
        np.empty(paths, np.int32),
        np.empty(paths, np.int32),
        np.empty(paths, np.int32),
        np.empty(paths),
    )
    origin = np.empty(prefixes + 1, np.int32)
    dropped, added = _match_prefixes(group, base, new, origin, room)
    gone, fresh = _match_paths(base, new, origin, room)
    return Edit(
        room.dropped_prefixes[:dropped],
        room.added_prefixes[:added],
        room.parent[:added],
        room.link[:added],
        room.dropped_paths[:gone],
        room.added_paths[:fresh],
        room.member[:fresh],
        room.tip[:fresh],
        room.flow[:fresh],
    )


@inner
def _match_prefixes(group: Group, base: Routing, new: Routing, origin: Ints, room: Edit) -> tuple[int, int]:
    """Note each new prefix's place in the base, or ADDED. Return the numbers of dropped and added ones."""
    origin[NONE], old, prefix, dropped, added = NONE, wide(0), wide(0), wide(0), wide(0)
    for block in range(len(group.first_member) - 1):
        begin, end = group.first_member[block], group.first_member[block + 1]
        old_end, last = prefixes_end(base, begin, end), prefixes_end(new, begin, end)
        while prefix < last:
            link, parent = new.link[prefix], origin[new.parent[prefix]]
            while old < old_end and (base.link[old] != link or base.parent[old] != parent):
                room.dropped_prefixes[dropped], dropped, old = old, dropped + 1, old + 1
            if old < old_end:
                origin[prefix], old = old, old + 1
            else:
                origin[prefix], room.added_prefixes[added] = ADDED, prefix
                room.parent[added], room.link[added], added = new.parent[prefix], link, added + 1
            prefix += 1
    for rest in range(old, len(base.link)):
        room.dropped_prefixes[dropped], dropped = rest, dropped + 1
    return dropped, added


@inner
def _match_paths(base: Routing, new: Routing, origin: Ints, room: Edit) -> tuple[int, int]:
    old, dropped, added = wide(0), wide(0), wide(0)
    for member in range(len(new.first_path) - 1):
        stop = base.first_path[member + 1]
        for path in range(new.first_path[member], new.first_path[member + 1]):
            tip, flow = new.tip[path], new.flow[path]
            while old < stop and (base.tip[old] != origin[tip] or base.flow[old] != flow):
                room.dropped_paths[dropped], dropped, old = old, dropped + 1, old + 1
            if old < stop:
                old += 1
            else:
                room.added_paths[added], room.member[added] = path, member
                room.tip[added], room.flow[added], added = tip, flow, added + 1
        while old < stop:
            room.dropped_paths[dropped], dropped, old = old, dropped + 1, old + 1
    return dropped, added


def apply_edit(base: Routing, edit: Edit) -> Routing | None:
    """Return the edit of a well-formed base, or None if it does not fit. The result may be ill formed."""
    prefixes = len(base.link) - len(edit.dropped_prefixes) + len(edit.added_prefixes)
    paths = len(base.tip) - len(edit.dropped_paths) + len(edit.added_paths)
    places = (
        (edit.dropped_prefixes, len(base.link)),
        (edit.added_prefixes, prefixes),
        (edit.dropped_paths, len(base.tip)),
        (edit.added_paths, paths),
    )
    if not (
        all(at[-1] < count for at, count in places if len(at))
        and len(edit.added_prefixes) == len(edit.parent) == len(edit.link)
        and len(edit.added_paths) == len(edit.member) == len(edit.tip) == len(edit.flow)
        and np.all((edit.member >= 0) & (edit.member < len(base.first_path) - 1))
    ):
        return None
    return _apply(base, edit, prefixes, paths)


@kernel
def _apply(base: Routing, edit: Edit, prefixes: int, paths: int) -> Routing:
    new = Routing(
        np.zeros(len(base.first_path), np.int32),
        np.empty(paths, np.int32),
        np.empty(paths),
        np.empty(prefixes, np.int32),
        np.empty(prefixes, np.int32),
    )
    renumbered = np.empty(len(base.link) + 1, np.int32)
    renumbered[NONE], old, dropped, added = NONE, 0, 0, 0
    for prefix in edit.dropped_prefixes:
        renumbered[prefix] = ADDED
    for prefix in range(prefixes):
        if added < len(edit.link) and edit.added_prefixes[added] == prefix:
            new.parent[prefix], new.link[prefix], added = edit.parent[added], edit.link[added], added + 1
            continue
        while dropped < len(edit.dropped_prefixes) and edit.dropped_prefixes[dropped] == old:
            old, dropped = old + 1, dropped + 1
        new.parent[prefix], new.link[prefix] = renumbered[base.parent[old]], base.link[old]
        renumbered[old], old = prefix, old + 1
    old, dropped, added, member = 0, 0, 0, 0
    for path in range(paths):
        if added < len(edit.tip) and edit.added_paths[added] == path:
            new.tip[path], new.flow[path] = edit.tip[added], edit.flow[added]
            new.first_path[edit.member[added] + 1] += 1
            added += 1
            continue
        while dropped < len(edit.dropped_paths) and edit.dropped_paths[dropped] == old:
            old, dropped = old + 1, dropped + 1
        while base.first_path[member + 1] <= old:
            member += 1
        new.tip[path], new.flow[path], old = renumbered[base.tip[old]], base.flow[old], old + 1
        new.first_path[member + 1] += 1
    for member in range(len(new.first_path) - 1):
        new.first_path[member + 1] += new.first_path[member]
    return new
