"""The rows of links and demands, kept as they were given until an objective asks for further columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text

Row = tuple[str, Mapping[str, Any]]
"""A row's location, and its cells by column."""


class TableListing(NamedTuple):
    """A table, which is parsed again for each request. `needed` are the columns that identify its header."""

    text: Text
    needed: tuple[str, ...]
    unit: float | None = None

    @property
    def name(self) -> str:
        return self.text.name

    def rows(self, columns: Sequence[str]) -> Iterator[Row]:
        further = [name for name in columns if name not in self.needed]
        for where, cells in Table(self.text, self.needed, further, self.unit):
            yield where, dict(zip((*self.needed, *further), cells, strict=True))


class RowListing(NamedTuple):
    """Rows that are already in memory as dicts, such as a graph's edges."""

    name: str
    listed: Sequence[Row]

    def rows(self, columns: Sequence[str]) -> Iterator[Row]:
        return iter(self.listed)
