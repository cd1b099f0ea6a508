"""Read what was measured: the traffic on links, and all that nodes send and receive."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from flowmodel.errors import InputError, error_at, pluralize, quote, some_of, suggestion
from flowmodel.formats.demand_table import TIMES, steps_of
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.rates import unit_ratio
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.side_tables import side_grid
from flowmodel.formats.weights import NAMING, links_meant
from flowmodel.formats.zones import nodes_named
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network

SENT, RECEIVED = "sent", "received"
COUNTED = ("count", SENT, RECEIVED)


class Counter(NamedTuple):
    """What is measured: some links together, or else one side of a node."""

    links: tuple[int, ...] = ()
    node: int = -1
    side: str = ""
    vehicle: str = ""
    """The class that is counted, or "" for all."""

    def label(self, network: Network) -> str:
        if not self.links:
            name = f"{self.side} by {network.nodes[self.node]}"
        elif len(self.links) == 1:
            name = network.label(self.links[0])
        else:
            name = " + ".join(map(network.label, self.links))
        return name + f", {self.vehicle}" * bool(self.vehicle)


class Count(NamedTuple):
    counter: Counter
    value: float
    time: str = ""
    """It is empty unless the table has several times."""


class CountReader:
    def __init__(
        self, network: Network, classes: Sequence[str] = (), encoding: str | None = None, chosen: Chosen = ()
    ) -> None:
        self._network, self._classes, self._encoding, self._chosen = network, classes, encoding, chosen
        self.notes = list[str]()

    def of_links(self, source: object) -> list[Count]:
        network, table = self._network, self._table(source, "counts", ("count",), (*NAMING, "count_unit"))
        meant, counters = cache(partial(links_meant, network)), []
        for row, naming in enumerate(zip(*map(table.cells, NAMING), strict=True)):
            try:
                counters.append(Counter(tuple(meant(*naming))))
            except InputError as error:
                raise error_at(table.grid.at(row), error) from None
        ends = network.ends()
        if both := {network.ids[c.links[0]]: 0 for c in counters if len({ends[at] for at in c.links}) > 1}:
            table.remark(
                f"took the count as the sum of both directions on {some_of(both, len(both))};"
                " give a source and a target if it is of one"
            )
        return self._finished(table, list(self._counts(table, "count", counters)))

    def of_nodes(self, source: object) -> list[Count]:
        table = self._table(source, "totals", ("node",), (SENT, RECEIVED))
        nodes = nodes_named(self._network, table.cells("node"), table.grid.at, table.notes).tolist()
        counts = [
            count
            for side in filter(table.has, (SENT, RECEIVED))
            for count in self._counts(table, side, [Counter((), node, side) for node in nodes])
        ]
        return self._finished(table, counts)

    def _table(self, source: object, what: str, needed: Sequence[str], optional: Sequence[str]) -> Table:
        chosen = [choice for choice in self._chosen if choice[0] in COUNTED]
        return Table(
            side_grid(source, what, needed, self._encoding, chosen),
            needed,
            (*optional, "class", *TIMES),
            chosen,
        )

    def _counts(self, table: Table, column: str, counters: list[Counter]) -> Iterator[Count]:
        """Yield the counts in the order of their times."""
        values, unit = table.rates(column, unit=self._network.origin.unit)
        found = list[str]()
        unit_ratio(unit, self._network.origin.unit, found)
        for note in found:
            table.remark(note.replace("demands", "counts"))
        if len(empty := np.flatnonzero(np.isnan(values))):
            table.notes.append(
                f"{table.grid.at(int(empty[0]))}: left out {pluralize(len(empty), 'empty count')}"
            )
        steps, classes = steps_of(table), table.cells("class")
        for row in range(len(values)) if steps is None else np.argsort(steps.codes, kind="stable").tolist():
            if classes[row] and classes[row] not in self._classes:
                remedy = suggestion(
                    classes[row], self._classes, "add up the rows of each link, and drop the column"
                )
                raise InputError(
                    f"{table.grid.at(row)}: the demands have no class {quote(classes[row])}; {remedy}"
                )
            if not np.isnan(values[row]):
                time = "" if steps is None else steps.names[steps.codes[row]]
                yield Count(counters[row]._replace(vehicle=classes[row]), float(values[row]), time)

    def _finished(self, table: Table, counts: list[Count]) -> list[Count]:
        if not counts:
            wanted = "a count" if table.has("count") else "what a node sent or received"
            raise InputError(f"{table.grid.name} has no row with {wanted}; fill it in")
        self.notes += [*table.notes, *unused_warnings(table.fields())]
        return counts
