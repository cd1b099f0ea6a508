"""The rows of links and demands, kept as they were given until an objective asks for further columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowmodel.formats.parsing.grid import Grid
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.table import Table

Row = tuple[str, Mapping[str, Any]]
"""A row's location, and its cells by column."""


class TableListing(NamedTuple):
    """A table, whose columns are matched again for each request. `needed` are those that it must have."""

    grid: Grid
    needed: tuple[str, ...]
    chosen: Chosen
    unit: float | None = None
    """The unit that the demands are wanted in."""
    nodes: Mapping[str, str] = {}
    """The node that each source and target stands for, as those may be zones."""

    @property
    def name(self) -> str:
        return self.grid.name

    def rows(self, columns: Sequence[str]) -> Iterator[Row]:
        table = self._table(columns)
        cells: dict[str, Sequence[Any]] = {name: table.cells(name) for name in table.names}
        if "demand" in self.needed:
            cells["demand"] = np.nan_to_num(table.rates("demand", unit=self.unit).values).tolist()
            cells |= {end: [self.nodes[name] for name in cells[end]] for end in ("source", "target")}
        for row, values in enumerate(zip(*cells.values(), strict=True)):
            yield table.grid.at(row), dict(zip(cells, values, strict=True))

    def headings(self, columns: Sequence[str]) -> list[str]:
        return self._table(columns).headings_of(columns)

    def _table(self, columns: Sequence[str]) -> Table:
        further = [name for name in (*columns, "demand_unit") if name not in self.needed]
        return Table(self.grid, self.needed, further, self.chosen)


class RowListing(NamedTuple):
    """Rows that are already in memory as dicts."""

    name: str
    listed: Sequence[Row]
    written: Mapping[str, list[str]] | None = None
    """The headings of the columns, if the rows are from a table."""

    def rows(self, columns: Sequence[str]) -> Iterator[Row]:
        return iter(self.listed)

    def headings(self, columns: Sequence[str]) -> list[str]:
        if self.written is None:
            return [name for name in columns if any(name in row for _, row in self.listed)]
        return [heading for name in columns for heading in self.written.get(name, ())]
