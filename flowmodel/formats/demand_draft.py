"""The draft that every reader of demands fills in, so that all formats share the same checks and notes."""

from collections.abc import Iterator

import numpy as np

from flowmodel.arrays import Floats, Ints, sum_by
from flowmodel.errors import pluralize
from flowmodel.formats.parsing.numbers import quantity
from flowmodel.model.problem import Demands, Listing

ADDED_UP = "added up"


class DemandDraft:
    def __init__(self, name: str, listing: Listing | None = None) -> None:
        self.name, self.listing = name, listing
        self.notes: list[str] = []
        self.declared_zones: int | None = None
        self.factors: dict[str, float] = {}
        """The weights of toll and distance, if the file sets them."""
        self.hop_limits: dict[tuple[int, int], int] = {}
        self.admissible: list[tuple[int, int, list[str], str]] = []
        """The only paths allowed, each as (source, target, link ids, location in the file)."""
        self._sources: list[int] = []
        self._targets: list[int] = []
        self._amounts: list[float] = []
        self._classes: dict[int, str] = {}
        """The class of each row that has one."""

    def add(self, source: int, target: int, amount: object, where: str, class_name: str = "") -> None:
        if class_name:
            self._classes[len(self._amounts)] = class_name
        self._amounts.append(quantity(amount, "demand", where))
        self._sources.append(source)
        self._targets.append(target)

    def add_matrix(self, nodes: tuple[Ints, Ints], matrix: Floats) -> None:
        """Add checked amounts, from the nodes of the rows to the nodes of the columns."""
        rows, columns = np.nonzero(matrix)
        self._sources += nodes[0][rows].tolist()
        self._targets += nodes[1][columns].tolist()
        self._amounts += matrix[rows, columns].tolist()

    def rows(self) -> Iterator[tuple[int, int, float]]:
        """Yield the source, target and amount of each row so far."""
        return zip(self._sources, self._targets, self._amounts, strict=True)

    def finish(self, notes: list[str]) -> Demands:
        """Return one commodity per pair and class, in order of first mention."""
        source, target = np.array(self._sources, np.int32), np.array(self._targets, np.int32)
        amount = np.array(self._amounts, np.float64)
        notes += self.notes
        local = (source == target) & (amount > 0)
        if local.any():
            dropped = pluralize(int(local.sum()), "demand")
            notes.append(
                f"{self.name}: dropped {dropped} from a node to itself, {amount[local].sum():g} in all"
            )
        kept = np.flatnonzero((source != target) & (amount > 0))
        key = source[kept].astype(np.int64) << 32 | target[kept]
        if self._classes:
            _, numbers = np.unique([self._classes.get(row, "") for row in kept.tolist()], return_inverse=True)
            key = np.unique(key, return_inverse=True)[1] << 32 | numbers
        _, first, commodity = np.unique(key, return_index=True, return_inverse=True)
        if len(first) < len(kept):
            notes.append(f"{self.name}: {ADDED_UP} {pluralize(len(kept) - len(first), 'repeated demand')}")
        order = np.argsort(first)
        rows, columns = kept[first[order]], {}
        if self.hop_limits:
            pairs = zip(source[rows].tolist(), target[rows].tolist(), strict=True)
            columns["hop_limit"] = np.array([self.hop_limits.get(pair, 0) for pair in pairs], np.float64)
        classes = tuple(self._classes.get(row, "") for row in rows.tolist()) if self._classes else None
        total = sum_by(commodity, amount[kept], len(first))[order]
        return Demands(source[rows], target[rows], total, columns, classes)
