"""Commodities, and the classes that tell those of one pair apart."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Ints
from flowmodel.model.network import Columns

Key = tuple[int, int, str]
"""What identifies a commodity: its source, its target and the name of its class."""
BASE_COST = "base_cost"
"""Under elastic demand, this column holds the cost at which a commodity makes just its demand."""
MOST_GROWTH = 1e3
"""However cheap a trip becomes, elastic demand grows by at most this factor."""
WITHOUT_DEMANDS = (
    "name a demands file after the network, or make one from link counters with evenflow estimate;"
    " --gravity TOTAL only guesses"
)


def _as_written(cell: object, _: str) -> str:
    return str(cell)


def _nameless(_: Sequence[str]) -> str:
    return ""


class ClassOf(NamedTuple):
    """How a column of the demands sorts their rows into classes."""

    column: str
    name: Callable[[object, str], str] = _as_written
    """Turns a cell into the name of a class. Its second argument names the cell, for an error message."""
    usual: Callable[[Sequence[str]], str] = _nameless
    """Chooses, from the names that are given, the class of a row that has none."""


@dataclass(frozen=True, eq=False)
class Demands:
    """The commodities. Each has a source, a different node as target, and a class, which is empty by default.

    A commodity's number never changes: one that leaves keeps its place, with amount 0.
    """

    source: Ints
    target: Ints
    amount: Floats
    columns: Columns = field(default_factory=dict)
    classes: Sequence[str] | None = None
    """The name of each commodity's class, or None if all have the empty one."""
    usual_class: str = ""
    """The class of a new pair that joins a live run and names none."""

    def __len__(self) -> int:
        return len(self.amount)

    def column(self, name: str, default: float) -> Floats:
        """Return a named column, with the default wherever no value was given."""
        given = self.columns.get(name)
        return (
            np.full(len(self), float(default)) if given is None else np.where(np.isnan(given), default, given)
        )

    def pairs(self) -> list[tuple[int, int]]:
        """Return each commodity's source and target."""
        return list(zip(self.source.tolist(), self.target.tolist(), strict=True))

    def identities(self) -> list[Key]:
        classes = self.classes or [""] * len(self)
        return list(zip(self.source.tolist(), self.target.tolist(), classes, strict=True))

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        """The names of the classes, in order of first mention."""
        return ("",) if self.classes is None else tuple(dict.fromkeys(self.classes))

    @cached_property
    def class_numbers(self) -> Ints:
        """Each commodity's place in `class_names`."""
        if self.classes is None:
            return np.zeros(len(self), np.int32)
        places = {name: place for place, name in enumerate(self.class_names)}
        return np.fromiter(map(places.__getitem__, self.classes), np.int32, len(self))

    def find(self, source: int, target: int, class_name: str | None = None) -> int | None:
        """Return the number of the pair's commodity of that class, or of its first if no class is named."""
        found = np.flatnonzero((self.source == source) & (self.target == target)).tolist()
        return next((at for at in found if not class_name or (self.classes or ())[at] == class_name), None)


def demands_from(amounts: Mapping[Key, float]) -> Demands:
    """Make one commodity for each key, in order."""
    source, target = (np.array([key[end] for key in amounts], np.int32) for end in (0, 1))
    classes = tuple(key[2] for key in amounts)
    amount = np.array(list(amounts.values()), np.float64)
    return Demands(source, target, amount, classes=classes if any(classes) else None)
