"""`compare`."""

import json
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from evenflow.cli.interrupts import nothing_to_lose
from evenflow.cli.options import AsJson
from evenflow.report.wording import table_lines, warning_lines
from flowmodel.errors import InputError, cause
from flowmodel.progress import phase
from flowmodel.results.folder import REPORT, SUMMARY

if TYPE_CHECKING:
    from evenflow.studies.comparison import Comparison

TABLE, TOTALS = "compare.csv", "compare.json"
SHOWN_LINKS = 10


def compare(
    a: Annotated[Path, Argument(metavar="A", help="The result folder of the base.")],
    b: Annotated[Path, Argument(metavar="B", help="The result folder of the scenario.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the table of all links, and the map.", show_default=False),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compare two results of one objective: their totals, and the change on each link."""
    from evenflow._folders import load_outcome
    from evenflow.report.comparison import links_table, totals_table
    from evenflow.studies import comparison
    from evenflow.studies.cases import rows_of

    if out is not None:
        _check_place(out)
    with nothing_to_lose(), phase("Reading the results"):
        found = comparison.compare(load_outcome(a), load_outcome(b), (str(a), str(b)))
    if as_json:
        print(json.dumps({**found.summary, "rows": rows_of(found.links)}, indent=2))
    else:
        links = links_table(found, SHOWN_LINKS)
        changed = [links["title"], *table_lines(links)] if links["rows"] else ["No link's flow has changed."]
        print(
            *table_lines(totals_table(found)),
            "",
            *changed,
            *warning_lines(found.summary["warnings"]),
            sep="\n",
        )
    if out is not None:
        with phase("Writing the comparison"):
            _save(found, out)
        print(f"Comparison written to {out}; open {out / REPORT} to see it", file=sys.stderr)


def _check_place(folder: Path) -> None:
    if (folder / SUMMARY).exists():
        raise InputError(f"--out {folder} holds a result; choose another folder")
    for name in () if (folder / TOTALS).exists() else (TABLE, REPORT):
        if (folder / name).exists():
            raise InputError(
                f"--out {folder}: it holds a {name} that is not from a comparison; choose another folder"
            )


def _save(comparison: "Comparison", folder: Path) -> None:
    from evenflow.report.comparison import comparison_page
    from flowmodel.results.csv_writer import write_table

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".evenflow-", dir=folder) as work:
            write_table(Path(work, TABLE), comparison.links)
            Path(work, REPORT).write_text(comparison_page(comparison), "utf-8")
            Path(work, TOTALS).write_text(json.dumps(comparison.summary, indent=2) + "\n", "utf-8")
            for name in (TOTALS, TABLE, REPORT):
                Path(work, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"--out {folder}: {cause(error)}; choose another place") from None
