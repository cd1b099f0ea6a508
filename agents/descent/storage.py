"""How the state of `descent` lies in an entry.

An actor that has its commodities to itself, in one process with the board, cuts them into parts so that each
core can work on one. The fields of every part but the first begin with the part's number and a space.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from agents.base.path_rule import PathRule, base_routing
from agents.descent.bundles import Classes
from agents.descent.flows import Flows, KnownPaths, Parts
from agents.job import Job
from billboard.codec import Record, vector
from flowmodel.arrays import Floats, Ints
from flowmodel.flows.edits import find_edit, pack_edit
from flowmodel.flows.routing import Routing
from flowmodel.graph.parts import MOST_PARTS, parts_of
from flowmodel.graph.search import Group
from flowmodel.model.paths import Paths, join_paths
from flowmodel.model.priorities import tier_count
from flowmodel.parallel import in_parallel

LARGEST_EDIT = 0.5
"""A search writes a new base if an edit would hold over this share of the paths."""


class StoredFlows(PathRule[Parts]):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        least = job.tuning.least_slots(tier_count(job.problem.demands))
        self.alone = job.slots == least
        """Whether no two actors share a link, since there is just one, or one for each priority."""
        self._groups: dict[int, list[Group]] = {}

    def groups(self, slot: int) -> list[Group]:
        """Return the commodities of each of the slot's parts."""
        if slot not in self._groups:
            group, cuts = self.job.group(slot), self.alone and self.job.edit_from is None
            self._groups[slot] = parts_of(group, self.link_count) if cuts else [group]
        return self._groups[slot]

    def entry(self, slot: int, state: Parts) -> Record:
        return {**self._base(slot, state), **amendment(state)}

    def state(self, slot: int, entry: Record) -> Parts | None:
        pairs = ((group, _part_in(entry, at)) for at, group in enumerate(self.groups(slot)))
        parts = in_parallel(lambda pair: self.group_state(*pair), pairs)
        return None if None in parts else Parts(flows for part in parts for flows in part or ())

    def state_of(self, routing: Routing, entry: Record) -> Parts | None:
        base = base_routing(entry) if "edit" in entry else None
        known = KnownPaths(routing, self.link_count, self._classes(entry["commodity"]), base)
        known.searched = split = vector(entry, "split", np.float64)
        if "moved" in entry:
            split = _patched(known.stored_split, entry["moved"])
        elif "split" not in entry:
            return Parts([Flows(known)])
        if split is None or not known.accepts(split):
            return None
        balanced = _patched(split, entry.get("balanced"))
        valid = balanced is not None and known.accepts(balanced)
        return Parts([Flows(known, split, balanced if valid else None)])

    def repaired(self, slot: int, paths: Paths, price: Floats) -> Parts:
        parts = in_parallel(partial(self.repaired_group, paths=paths, price=price), self.groups(slot))
        return Parts(flows for part in parts for flows in part or ())

    def paths_in(self, entry: Record) -> Paths:
        further = (part for at in range(1, MOST_PARTS) if (part := _part_in(entry, at)))
        return join_paths(list(map(super().paths_in, (entry, *further))))

    def routing_of(self, state: Parts) -> Routing:
        return state.routing()

    def loads(self, state: Parts) -> Floats:
        return sum(in_parallel(Flows.exact_loads, state), np.zeros(self.link_count))

    def loads_to_post(self, state: Parts) -> Floats:
        return state.loads()

    def known_paths(self, group: Group, routing: Routing) -> KnownPaths:
        return KnownPaths(routing, self.link_count, self._classes(group.commodity))

    def new_paths(self, slot: int, before: Parts, after: Parts) -> dict[str, Record]:
        """Return the `entry` or the `edit` that stores any paths that a search has changed."""
        if all(old.known is new.known for old, new in zip(before, after, strict=True)):
            return {}
        for part in after:
            part.known.searched = part.split
        base, known = before[0].known.base, after[0].known
        if self.job.edit_from is not None and len(known.routing.tip) >= self.job.edit_from:
            edit = find_edit(self.job.group(slot), base, known.routing)
            if len(edit.tip) <= LARGEST_EDIT * len(known.routing.tip):
                known.base = base
                return {"edit": {"edit": pack_edit(edit), "split": known.searched}}
        return {"entry": self._base(slot, after)}

    def _base(self, slot: int, state: Parts) -> Record:
        pairs = zip(self.groups(slot), state, strict=True)
        return _numbered(
            {"commodity": group.commodity, **part.known.routing._asdict(), "split": part.known.searched}
            for group, part in pairs
        )

    def _classes(self, commodities: Ints) -> Classes:
        """The numbers may be those of a damaged entry."""
        problem = self.job.problem
        if not problem.vehicles:
            return Classes()
        return Classes(problem.vehicle_of.take(commodities, mode="clip"), problem.surcharges)


def amendment(state: Parts) -> Record:
    """Return the fields that balancing changes."""
    return _numbered(map(_changes, state))


def _changes(part: Flows) -> Record:
    if part.amended is None or not len(part.amended):
        return {}
    return {
        "moved": _patch(part.known.stored_split, part.split),
        "balanced": _patch(part.split, part.balanced),
    }


def _patch(old: Floats, new: Floats | None) -> Record | None:
    return None if new is None else {"at": (at := np.flatnonzero(old != new).astype(np.int32)), "to": new[at]}


def _patched(old: Floats, patch: object) -> Floats | None:
    """Return the result of a `_patch`, or None if that is damaged."""
    record = patch if isinstance(patch, dict) else {}
    at, to, new = vector(record, "at", np.int32), vector(record, "to", np.float64), old.copy()
    if at is None or to is None or len(at) != len(to) or not np.all((at >= 0) & (at < len(old))):
        return None
    new[at] = to
    return new


def _numbered(records: Iterable[Record]) -> Record:
    fields = ((at, key, value) for at, record in enumerate(records) for key, value in record.items())
    return {f"{at} {key}" if at else key: value for at, key, value in fields if value is not None}


def _part_in(entry: Record, at: int) -> Record:
    mark = f"{at} "
    return {key[len(mark) :]: entry[key] for key in entry if str(key).startswith(mark)} if at else entry
