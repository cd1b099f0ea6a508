"""Comparing two results, for Python callers and the command line."""

import copy
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from evenflow._comparison_folder import MAP, NODES, TABLE, TOTALS
from evenflow._folders import load_outcome
from evenflow._notebook import html_table
from evenflow._result import Result
from evenflow.reports.comparison import comparison_page, totals_table
from evenflow.reports.wording import warning_lines
from evenflow.studies import comparison
from flowmodel.errors import InputError, Location, as_path, cause, pluralize, quote
from flowmodel.progress import phase
from flowmodel.results.csv_writer import write_table
from flowmodel.results.folder import REPORT, SUMMARY
from flowmodel.results.geojson import features_text
from flowmodel.results.result import Outcome
from flowmodel.results.tables import rows_of


class Comparison:
    """Two results side by side, from `evenflow.compare`."""

    def __init__(self, _found: comparison.Comparison) -> None:
        self._found = _found

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict per link, with the columns of compare.csv. An empty cell is None."""
        return rows_of(self._found.links)

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of compare.json, with `totals` and `warnings`."""
        return copy.deepcopy(self._found.summary)

    def save(self, directory: Location) -> None:
        """Write the table, the totals and the maps. An earlier comparison there is replaced."""
        check_place(folder := as_path(directory, "directory"))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with (
                phase("Writing the comparison"),
                tempfile.TemporaryDirectory("", ".evenflow-", folder) as work,
            ):
                write_table(Path(work, TABLE), self._found.links)
                Path(work, REPORT).write_text(comparison_page(self._found), "utf-8")
                Path(work, TOTALS).write_text(json.dumps(self._found.summary, indent=2) + "\n", "utf-8")
                if (lines := comparison.lines_of_both(self._found)) is not None:
                    Path(work, MAP).write_text(features_text(lines, self._found.links), "utf-8")
                if (position := (network := self._found.network).position) is not None:
                    nodes = {
                        "node": np.array(network.nodes, object),
                        "x": position[:, 0],
                        "y": position[:, 1],
                    }
                    write_table(Path(work, NODES), nodes)
                for name in (TOTALS, TABLE, REPORT, MAP, NODES):
                    if Path(work, name).exists():
                        Path(work, name).replace(folder / name)
                    else:
                        (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"--out {folder}: {cause(error)}; choose another place") from None

    def __repr__(self) -> str:
        a, b = (quote(self._found.summary[side]) for side in "ab")
        links = pluralize(len(self._found.network.ids), "directed link")
        return f"<evenflow.Comparison of {a} and {b}: {links}>"

    def _repr_html_(self) -> str:
        table, warnings = totals_table(self._found), warning_lines(self._found.summary["warnings"])
        return html_table("evenflow.Comparison", [table["header"], *table["rows"]], warnings)


def compare(a: Result | Location, b: Result | Location, *, counts: Any = None) -> Comparison:
    """Compare a scenario `b` with a base `a` of the same objective. Each is a Result or a result folder.

    With `counts`, as `estimate` takes them, the totals say how well each fits.
    """
    (first, base), (second, scenario) = _named_outcome(a, "a"), _named_outcome(b, "b")
    return Comparison(comparison.compare(base, scenario, (first, second), counts))


def _named_outcome(result: object, argument: str) -> tuple[str, Outcome]:
    if isinstance(result, Result):
        return argument.upper(), result._outcome
    folder = as_path(result, argument, "pass a Result, or the path of a result folder")
    return str(folder), load_outcome(folder)


def check_place(folder: Path) -> None:
    if (folder / SUMMARY).exists():
        raise InputError(f"--out {folder} holds a result; choose another folder")
    for name in () if (folder / TOTALS).exists() else (TABLE, REPORT, MAP, NODES):
        if (folder / name).exists():
            raise InputError(
                f"--out {folder}: it holds a {name} that is not from a comparison; choose another folder"
            )
