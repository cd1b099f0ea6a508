"""The result folder: writing it atomically, and reading it back."""

import csv
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flowmodel.arrays import Column, Floats, Ints, starts_of
from flowmodel.errors import InputError, quoted
from flowmodel.formats.csv_files import NODE_SEPARATOR
from flowmodel.formats.table import defused, restored
from flowmodel.paths import Paths
from flowmodel.problem import Demands, Network, Problem
from flowmodel.result import FORMAT, Outcome

SUMMARY, FLOW_FILE, REPORT = "summary.json", "flow.tntp", "report.html"
COLUMNS = {
    "nodes.csv": ("node", "x", "y"),
    "links.csv": ("link", "id", "source", "target", "capacity", "flow", "utilization", "price"),
    "commodities.csv": ("commodity", "source", "target", "demand", "routed"),
    "paths.csv": ("commodity", "source", "target", "flow", "split", "nodes", "links"),
    "metrics.csv": ("seconds", "value", "bound", "gap", "potential"),
}
OPTIONAL = {
    "prices.csv": ("link", "start", "end", "price"),
    "failures.csv": ("rank", "failure"),
    "replay.csv": ("step", "matrix"),
}
COUNTS = ("link", "rank", "step")
TEXTS = ("id", "machines", "reason", "failure", "matrix", "status", "busiest")
"""The further columns that are not numbers."""
FILES = (*COLUMNS, *OPTIONAL, FLOW_FILE, REPORT, SUMMARY)
"""All that a result may hold, in the order of writing."""


def check_writable(folder: Path) -> None:
    """Refuse a place where a result would overwrite someone's files, or could not be written."""
    existing = next(
        place for place in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(place)
    )
    if not existing.is_dir():
        raise InputError(f"--out {folder}: {existing} is a file, not a folder; choose another place")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder}: {existing} is not writable; choose another place")
    clashes = [name for name in FILES[::-1] if (folder / name).exists()]
    if clashes:
        try:
            read_summary(folder)
        except InputError:
            raise InputError(
                f"--out {folder}: it holds a {clashes[0]} that is not from a result; choose another folder"
            ) from None


def save(outcome: Outcome, folder: Path, report: str) -> None:
    check_writable(folder)
    folder = folder.resolve()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        in_place = folder.exists() and not _replaceable(folder)
        with tempfile.TemporaryDirectory(
            prefix=".evenflow-", dir=folder if in_place else folder.parent
        ) as work:
            staged = Path(work, "new")
            staged.mkdir()
            _write(outcome, staged)
            (staged / REPORT).write_text(report, "utf-8")
            if in_place:
                # The summary goes first and comes back last, so no reader takes a mixture for a result.
                (folder / SUMMARY).unlink(missing_ok=True)
                for name in FILES:
                    if (staged / name).exists():
                        (staged / name).replace(folder / name)
                    else:
                        (folder / name).unlink(missing_ok=True)
            else:
                if folder.exists():
                    shutil.copymode(folder, staged)
                    folder.rename(Path(work, "old"))
                staged.rename(folder)
    except OSError as error:
        raise InputError(
            f"--out {folder}: {(error.strerror or str(error)).lower()}; choose another place"
        ) from None


def save_report(folder: Path, report: str) -> None:
    try:
        with tempfile.TemporaryDirectory(prefix=".evenflow-", dir=folder) as work:
            Path(work, REPORT).write_text(report, "utf-8")
            Path(work, REPORT).replace(folder / REPORT)
    except OSError as error:
        raise InputError(
            f"{folder / REPORT}: {(error.strerror or str(error)).lower()}; copy the folder first"
        ) from None


def _replaceable(folder: Path) -> bool:
    """Whether the folder can be swapped for another without anyone losing a file or their place."""
    ours = {path.name for path in folder.iterdir()} <= set(FILES)
    return ours and not folder.is_mount() and folder != Path.cwd() and os.access(folder.parent, os.W_OK)


def _write(outcome: Outcome, folder: Path) -> None:
    network, demands, paths = outcome.problem.network, outcome.problem.demands, outcome.paths
    names = np.array([defused(name) for name in network.nodes], dtype=object)
    loads, routed = outcome.loads, paths.routed(len(demands))
    position = np.full((len(names), 2), np.nan) if network.position is None else network.position
    split = np.divide(
        paths.flow, routed[paths.commodity], out=np.zeros(len(paths.flow)), where=paths.flow > 0
    )
    source, target = demands.source[paths.commodity], demands.target[paths.commodity]
    tables: dict[str, Iterable[Iterable[Any]]] = {
        "nodes.csv": (names, *map(_cells, position.T)),
        "links.csv": (
            range(len(loads)),
            map(defused, network.ids),
            names[network.tail],
            names[network.head],
            *(c.tolist() for c in (network.capacity, loads, loads * network.per_capacity, outcome.price)),
            *map(_cells, outcome.by_link.values()),
        ),
        "commodities.csv": (
            range(len(demands)),
            names[demands.source],
            names[demands.target],
            demands.amount.tolist(),
            routed.tolist(),
            *map(_cells, outcome.by_commodity.values()),
        ),
        "paths.csv": (
            paths.commodity.tolist(),
            names[source],
            names[target],
            paths.flow.tolist(),
            split.tolist(),
            node_cells(network, paths),
            _joined(paths, [str(link) for link in range(len(loads))], " "),
        ),
        "metrics.csv": (_cells(np.array(column)) for column in outcome.metrics.values()),
    }
    headers = {**COLUMNS, "metrics.csv": tuple(outcome.metrics)}
    headers["commodities.csv"] += tuple(outcome.by_commodity)
    headers["links.csv"] += tuple(outcome.by_link)
    for name, table in outcome.tables.items():
        headers[name], tables[name] = tuple(table), map(_cells, table.values())
    if "cost" in outcome.by_link:
        (folder / FLOW_FILE).write_text(flow_file_text(network, loads, outcome.by_link["cost"]), "utf-8")
    for name, columns in tables.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(headers[name])
            writer.writerows(zip(*columns, strict=True))
    (folder / SUMMARY).write_text(json.dumps(outcome.summary, indent=2, allow_nan=False) + "\n", "utf-8")


def _cells(column: Column) -> list[Any]:
    """NaN is an empty cell."""
    if column.dtype == object:
        return [defused(text) for text in column]
    return ["" if value != value else value for value in column.tolist()]


def flow_file_text(network: Network, loads: Floats, cost: Floats) -> str:
    """TNTP's flow file. Its columns are told apart by white space, so a name holds none."""
    names = [defused("_".join(name.split())) for name in network.nodes]
    rows = zip(network.tail, network.head, loads.tolist(), cost.tolist(), strict=True)
    return "From\tTo\tVolume\tCost\n" + "".join(
        f"{names[a]}\t{names[b]}\t{x!r}\t{c!r}\n" for a, b, x, c in rows
    )


def node_cells(network: Network, paths: Paths) -> Iterator[str]:
    """The `nodes` cell of each path."""
    onward = _joined(paths, [network.nodes[node] for node in network.head], NODE_SEPARATOR)
    for node, rest in zip(network.tail[paths.links[paths.start[:-1]]].tolist(), onward, strict=True):
        yield defused(network.nodes[node] + NODE_SEPARATOR + rest)


def _joined(paths: Paths, words: Sequence[str], separator: str, batch: int = 20_000) -> Iterator[str]:
    by_link = np.array(words, dtype=object)
    for first in range(0, len(paths.flow), batch):
        start = paths.start[first : first + batch + 1]
        spelled, cuts = by_link[paths.links[start[0] : start[-1]]].tolist(), (start - start[0]).tolist()
        yield from map(separator.join, map(spelled.__getitem__, map(slice, cuts, cuts[1:])))


class Damaged(InputError):
    """A result folder that is there, but is not as it was written."""


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text("utf-8"))
    except OSError:
        raise InputError(
            f"{folder} is not a result: it has no {SUMMARY}; name a folder that --out wrote"
        ) from None
    except (ValueError, RecursionError) as error:
        raise Damaged(f"{path} is not JSON ({error}); solve again") from None
    found = summary.get("format") if isinstance(summary, dict) and "objective" in summary else None
    if isinstance(found, int) and found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this evenflow reads up to {FORMAT}; upgrade evenflow"
        )
    if found != FORMAT:
        raise Damaged(f"{path} has format {quoted(found)}, which no evenflow wrote; solve again")
    return dict(summary)


class Sheet:
    """One CSV file of a result, by column."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / name
        try:
            with self.path.open(encoding="utf-8-sig", newline="") as file:
                header, *body = [row for row in csv.reader(file) if row] or [[]]
        except (OSError, UnicodeDecodeError, csv.Error) as error:
            raise Damaged(f"{self.path} cannot be read ({error}); solve again") from None
        if missing := [column for column in (COLUMNS | OPTIONAL)[name] if column not in header]:
            raise Damaged(f"{self.path} line 1: there is no column {quoted(missing[0])}; solve again")
        for row, cells in enumerate(body):
            if len(cells) != len(header):
                raise self.flaw(row, f"{len(cells)} cells under a header of {len(header)}")
        self.length = len(body)
        self.cells = {column: [cells[at] for cells in body] for at, column in enumerate(header)}

    def flaw(self, row: int, what: str) -> Damaged:
        return Damaged(f"{self.path} line {row + 2}: {what}")

    def texts(self, column: str) -> list[str]:
        return [restored(cell) for cell in self._column(column)]

    def _column(self, column: str) -> list[str]:
        if column not in self.cells:
            raise Damaged(f"{self.path} line 1: there is no column {quoted(column)}; solve again")
        return self.cells[column]

    def floats(self, column: str) -> Floats:
        found = np.empty(self.length)
        for row, cell in enumerate(self._column(column)):
            try:
                found[row] = float(cell or "nan")
            except ValueError:
                raise self.flaw(row, f"{column} {quoted(cell)} is not a number") from None
        return found

    def further(self) -> dict[str, Column]:
        """The columns that only some objectives have."""
        names = [name for name in self.cells if name not in COLUMNS.get(self.path.name, ())]
        found = {
            name: np.array(self.texts(name), object) if name in TEXTS else self.floats(name) for name in names
        }
        return found | {name: found[name].astype(np.int64) for name in COUNTS if name in found}

    def numbers(self, column: str, known: dict[str, int]) -> Ints:
        """The column's cells, looked up."""
        cells = self.texts(column)
        found = np.array([known.get(cell, -1) for cell in cells], np.int32)
        for row in np.flatnonzero(found < 0)[:1]:
            raise self.flaw(int(row), f"{column} {quoted(cells[row])} is unknown")
        return found

    def paths(self, commodities: int, links: int) -> Paths:
        known, hops, flat = _counting(links), np.zeros(self.length, np.int64), list[int]()
        for row, cell in enumerate(self.cells["links"]):
            try:
                flat.extend(map(known.__getitem__, cell.split() or [""]))
            except KeyError:
                raise self.flaw(row, f"links {quoted(cell)} are not links of the network") from None
            hops[row] = len(flat)
        commodity = self.numbers("commodity", _counting(commodities))
        return Paths(
            commodity, self.floats("flow"), starts_of(np.diff(hops, prepend=0)), np.array(flat, np.int32)
        )


def _counting(count: int) -> dict[str, int]:
    return {str(number): number for number in range(count)}


def load(folder: Path) -> Outcome:
    summary = read_summary(folder)
    nodes, links, commodities, paths, metrics = (Sheet(folder, name) for name in COLUMNS)
    names = tuple(nodes.texts("node"))
    numbers = {name: number for number, name in enumerate(names)}
    position = np.column_stack([nodes.floats("x"), nodes.floats("y")])
    network = Network(
        names,
        tuple(links.texts("id")),
        links.numbers("source", numbers),
        links.numbers("target", numbers),
        links.floats("capacity"),
        position=None if np.isnan(position).all() else position,
    )
    admission = summary["objective"] == "admission"
    ends = commodities.numbers("source", numbers), commodities.numbers("target", numbers)
    return Outcome(
        Problem(network, Demands(*ends, commodities.floats("demand"))),
        paths.paths(commodities.length, links.length).by_commodity(),
        links.floats("price"),
        summary,
        {column: metrics.floats(column).tolist() for column in metrics.cells},
        commodities.further(),
        links.further(),
        links.floats("flow") if admission else None,
        {name: Sheet(folder, name).further() for name in OPTIONAL if (folder / name).exists()},
    )
