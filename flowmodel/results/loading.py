"""Read a result folder back."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from flowmodel.arrays import Column, Floats, Ints, starts_of
from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.formulas import unescape_formula
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import COLUMNS, GEOJSON, PRELOAD, SHARES_WITH, SUMMARY, Extras, ExtrasOf
from flowmodel.results.result import FORMAT, Outcome


class Damaged(InputError):
    """A result folder exists, but its contents are not as they were written."""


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
        raise Damaged(f"{path} has format {quote(found)}, which no evenflow wrote; solve again")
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
        if missing := [column for column in COLUMNS.get(name, ()) if column not in header]:
            raise Damaged(f"{self.path} line 1: there is no column {quote(missing[0])}; solve again")
        for row, cells in enumerate(body):
            if len(cells) != len(header):
                raise self.flaw(row, f"{len(cells)} cells under a header of {len(header)}")
        self.length = len(body)
        self._usual = (*COLUMNS.get(name, ()), *["class"] * (name == "commodities.csv"))
        self.cells = {column: [cells[at] for cells in body] for at, column in enumerate(header)}

    def flaw(self, row: int, what: str) -> Damaged:
        return Damaged(f"{self.path} line {row + 2}: {what}")

    def texts(self, column: str) -> list[str]:
        return [unescape_formula(cell) for cell in self._column(column)]

    def _column(self, column: str) -> list[str]:
        if column not in self.cells:
            raise Damaged(f"{self.path} line 1: there is no column {quote(column)}; solve again")
        return self.cells[column]

    def floats(self, column: str) -> Floats:
        found = np.empty(self.length)
        for row, cell in enumerate(self._column(column)):
            try:
                found[row] = float(cell or "nan")
            except ValueError:
                raise self.flaw(row, f"{column} {quote(cell)} is not a number") from None
        return found

    def further(self, extras: Extras) -> dict[str, Column]:
        """Return the columns that only some objectives or studies have."""
        found: dict[str, Column] = {}
        for name in self.cells:
            if name in extras.text_columns and name not in self._usual:
                found[name] = np.array(self.texts(name), object)
            elif name not in self._usual:
                found[name] = self.floats(name).astype(np.int64 if name in extras.integer_columns else float)
        return found

    def numbers(self, column: str, known: dict[str, int]) -> Ints:
        """Return the number that `known` gives for each cell of the column."""
        cells = self.texts(column)
        found = np.array([known.get(cell, -1) for cell in cells], np.int32)
        for row in np.flatnonzero(found < 0)[:1]:
            raise self.flaw(int(row), f"{column} {quote(cells[row])} is unknown")
        return found

    def paths(self, commodities: int, links: int) -> Paths:
        known, hops, flat = _counting(links), np.zeros(self.length, np.int64), list[int]()
        for row, cell in enumerate(self.cells["links"]):
            try:
                flat.extend(map(known.__getitem__, cell.split() or [""]))
            except KeyError:
                raise self.flaw(row, f"links {quote(cell)} are not links of the network") from None
            hops[row] = len(flat)
        commodity = self.numbers("commodity", _counting(commodities))
        return Paths(
            commodity, self.floats("flow"), starts_of(np.diff(hops, prepend=0)), np.array(flat, np.int32)
        )


def _counting(count: int) -> dict[str, int]:
    return {str(number): number for number in range(count)}


def _twins(links: Sheet) -> Ints:
    twin = np.nan_to_num(links.floats(SHARES_WITH), nan=-1)
    for row in np.flatnonzero(~np.isin(twin, np.arange(-1, links.length)))[:1]:
        raise links.flaw(int(row), f"{SHARES_WITH} {quote(links.cells[SHARES_WITH][row])} is not a link")
    return twin.astype(np.int32)


def load(folder: Path, extras_of: ExtrasOf) -> Outcome:
    summary = read_summary(folder)
    extras = extras_of(summary)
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
        {"preload": links.floats(PRELOAD)} if PRELOAD in links.cells else {},
        None if np.isnan(position).all() else position,
        twin=_twins(links) if SHARES_WITH in links.cells else None,
    )
    classes = tuple(commodities.texts("class")) if commodities.cells.get("class") else None
    ends = commodities.numbers("source", numbers), commodities.numbers("target", numbers)
    return Outcome(
        Problem(network, Demands(*ends, commodities.floats("demand"), classes=classes)),
        paths.paths(commodities.length, links.length).by_commodity(),
        links.floats("price"),
        summary,
        {column: metrics.floats(column).tolist() for column in metrics.cells},
        commodities.further(extras),
        links.further(extras),
        links.floats("flow"),
        {name: Sheet(folder, name).further(extras) for name in extras.files if name.endswith(".csv")},
        {
            name: read_attachment(folder / name)
            for name in extras.attachments
            if name != GEOJSON or (folder / name).is_file()
        },
    )


def read_attachment(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise Damaged(f"{path} cannot be read ({error.strerror}); solve again") from None
