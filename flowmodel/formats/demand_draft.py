"""What every reader of demands fills in, so that all formats agree on checks and notes."""

from dataclasses import replace

import numpy as np

from flowmodel.arrays import Floats, Ints, sum_by
from flowmodel.errors import pluralize
from flowmodel.formats.parsing.numbers import quantity
from flowmodel.model.problem import Demands, Listing


class DemandDraft:
    def __init__(self, name: str, listing: Listing | None = None) -> None:
        self.name, self.listing = name, listing
        self.notes: list[str] = []
        self.declared_zones: int | None = None
        self.factors: dict[str, float] = {}
        """The weights of toll and distance, if the file sets them."""
        self._sources: list[int] = []
        self._targets: list[int] = []
        self._amounts: list[float] = []
        self.hop_limits: dict[tuple[int, int], int] = {}
        self.admissible: list[tuple[int, int, list[str], str]] = []
        """The only paths allowed: source, target, link ids, and the place."""

    def add(self, source: int, target: int, amount: object, where: str) -> None:
        self._amounts.append(quantity(amount, "demand", where))
        self._sources.append(source)
        self._targets.append(target)

    def add_matrix(self, nodes: tuple[Ints, Ints], matrix: Floats) -> None:
        """Checked amounts, from the nodes of the rows to those of the columns."""
        rows, columns = np.nonzero(matrix)
        self._sources += nodes[0][rows].tolist()
        self._targets += nodes[1][columns].tolist()
        self._amounts += matrix[rows, columns].tolist()

    def finish(self, notes: list[str]) -> Demands:
        """One commodity a pair, in order of first mention."""
        source, target = np.array(self._sources, np.int32), np.array(self._targets, np.int32)
        amount = np.array(self._amounts, np.float64)
        notes += self.notes
        local = (source == target) & (amount > 0)
        if local.any():
            dropped = pluralize(int(local.sum()), "demand")
            notes.append(
                f"{self.name}: dropped {dropped} from a node to itself, {amount[local].sum():g} in all"
            )
        kept = (source != target) & (amount > 0)
        source, target, amount = source[kept], target[kept], amount[kept]
        _, first, pair = np.unique(
            source.astype(np.int64) << 32 | target, return_index=True, return_inverse=True
        )
        if len(first) < len(amount):
            notes.append(f"{self.name}: added up {pluralize(len(amount) - len(first), 'repeated demand')}")
        order = np.argsort(first)
        demands = Demands(source[first[order]], target[first[order]], sum_by(pair, amount, len(first))[order])
        if not self.hop_limits:
            return demands
        pairs = demands.pairs()
        return replace(
            demands, hop_limit=np.array([self.hop_limits.get(pair, 0) for pair in pairs], np.int32)
        )
