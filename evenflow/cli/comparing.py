"""`compare`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evenflow.cli.interrupts import nothing_to_lose
from evenflow.cli.options import AsJson, Counts
from evenflow.reports.wording import table_lines, warning_lines
from flowmodel.progress import phase
from flowmodel.results.folder import REPORT

SHOWN_LINKS = 10


def compare(
    a: Annotated[Path, Argument(metavar="A", help="The result folder of the base.")],
    b: Annotated[Path, Argument(metavar="B", help="The result folder of the scenario.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the table of all links, and the map.", show_default=False),
    ] = None,
    counts: Counts = None,
    as_json: AsJson = False,
) -> None:
    """Compare two results or studies of one objective: their totals, cases and links."""
    from evenflow import _comparison
    from evenflow.reports.comparison import cases_table, links_table, totals_table

    if out is not None:
        _comparison.check_place(out)
    with nothing_to_lose(), phase("Reading the results"):
        comparison = _comparison.compare(a, b, counts=counts)
    found = comparison._found
    if as_json:
        print(json.dumps({**found.summary, "rows": comparison.rows}, indent=2))
    else:
        links = links_table(found, SHOWN_LINKS)
        changed = [links["title"], *table_lines(links)] if links["rows"] else ["No link's flow has changed."]
        if cases := cases_table(found, SHOWN_LINKS):
            changed = [cases["title"], *table_lines(cases), "", *changed]
        print(
            *table_lines(totals_table(found)),
            "",
            *changed,
            *warning_lines(found.summary["warnings"]),
            sep="\n",
        )
    if out is not None:
        comparison.save(out)
        print(f"Comparison written to {out}; open {out / REPORT} to see it", file=sys.stderr)
