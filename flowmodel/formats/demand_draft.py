"""The draft that every reader of demands fills in, so that all formats share the same checks and notes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from flowmodel.arrays import Floats, Indices, Ints, sum_by
from flowmodel.errors import pluralize
from flowmodel.model.demands import Demands
from flowmodel.model.fields import Field
from flowmodel.model.origin import Listing
from flowmodel.progress import report_progress

ADDED_UP, DROPPED = "added up", "dropped"
DENSE = 4
"""Keys are dense if the largest is at most this many times their number."""


class DemandDraft:
    def __init__(self, name: str, listing: Listing | None = None) -> None:
        self.name, self.listing = name, listing
        self.label = Path(name).name
        """What a series calls these demands."""
        self.notes: list[str] = []
        self.fields: list[Field] = []
        self.refusal = ""
        """Why the rows must not be added up and routed, if they must not."""
        self.declared_zones: int | None = None
        self.factors: dict[str, float] = {}
        """The weights of toll and distance, if the file sets them."""
        self.hop_limits: dict[tuple[int, int], int] = {}
        self.admissible: list[tuple[int, int, list[str], str]] = []
        """The only paths allowed, each as (source, target, link ids, location in the file)."""
        self.source: Ints = np.empty(0, np.int32)
        self.target: Ints = np.empty(0, np.int32)
        self.amount: Floats = np.empty(0)
        self.classes: Sequence[str] = ()
        """The class of each row, if any row has one."""

    def add_all(self, source: ArrayLike, target: ArrayLike, amount: ArrayLike) -> None:
        """Add rows, whose amounts have been checked."""
        self.source = np.append(self.source, np.asarray(source, np.int32))
        self.target = np.append(self.target, np.asarray(target, np.int32))
        self.amount = np.append(self.amount, amount)

    def add_rows(self, rows: Sequence[tuple[int, int, float]]) -> None:
        self.add_all(*([row[at] for row in rows] for at in range(3)))

    def add_matrix(self, nodes: tuple[Ints, Ints], matrix: Floats) -> None:
        """Add checked amounts, from the nodes of the rows to the nodes of the columns."""
        report_progress(f"Adding up the demands of {self.name}")
        rows, columns = np.nonzero(matrix)
        self.add_all(nodes[0][rows], nodes[1][columns], matrix[rows, columns])

    def goes_beyond(self, nodes: int) -> bool:
        """Whether any row names a node after that many, which is then that of a zone of several nodes."""
        return max(int(self.source.max(initial=-1)), int(self.target.max(initial=-1))) >= nodes

    def rows(self) -> Iterator[tuple[int, int, float]]:
        """Yield the source, target and amount of each row so far."""
        return zip(self.source.tolist(), self.target.tolist(), self.amount.tolist(), strict=True)

    def finish(self, notes: list[str]) -> Demands:
        """Return one commodity per pair and class, in order of first mention."""
        source, target, amount = self.source, self.target, self.amount
        report_progress(f"Adding up the demands of {self.name}")
        notes += self.notes
        local = (source == target) & (amount > 0)
        if local.any():
            dropped = pluralize(int(local.sum()), "demand")
            notes.append(
                f"{self.name}: {DROPPED} {dropped} from a node to itself, {amount[local].sum():g} in all"
            )
        kept = np.flatnonzero((source != target) & (amount > 0))
        key = source[kept].astype(np.int64) * (int(target.max(initial=0)) + 1) + target[kept]
        if self.classes:
            names, numbers = np.unique(np.array(self.classes, object)[kept], return_inverse=True)
            key = key * len(names) + numbers
        first = _first_rows(key)
        leading = first == np.arange(len(key))
        rows, commodity, columns = kept[leading], (np.cumsum(leading) - 1)[first], {}
        if len(rows) < len(kept):
            notes.append(f"{self.name}: {ADDED_UP} {pluralize(len(kept) - len(rows), 'repeated demand')}")
        if self.hop_limits:
            pairs = zip(source[rows].tolist(), target[rows].tolist(), strict=True)
            columns["hop_limit"] = np.array([self.hop_limits.get(pair, 0) for pair in pairs], np.float64)
        classes = tuple(self.classes[row] for row in rows.tolist()) if self.classes else None
        return Demands(
            source[rows], target[rows], sum_by(commodity, amount[kept], len(rows)), columns, classes
        )


def _first_rows(key: Indices) -> Indices:
    """Return the first row that has each row's key. Keys that are dense need no sorting."""
    if int(key.max(initial=0)) > DENSE * len(key):
        if np.diff(np.sort(key)).all():
            return np.arange(len(key))
        key = np.unique(key, return_inverse=True)[1]
    first = np.full(int(key.max(initial=0)) + 1, len(key))
    np.minimum.at(first, key, np.arange(len(key)))
    return first[key]
