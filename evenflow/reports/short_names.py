"""The names of a series' matrices, without the long beginning and the ending that they all share."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from flowmodel.results.result import Outcome

COLUMNS = ("matrix", "ecmp_matrix", "matrix_name", "at", "ecmp_at")
TOTALS = ("worst_matrix", "ecmp_worst_matrix", "worst_case", "ecmp_worst_case")
LONG = 20
"""Names of up to this many letters stay whole."""


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to a short one. A date just before the part that differs stays with it."""
    distinct = sorted(set(names) - {""})
    if len(distinct) < 2 or max(map(len, distinct)) <= LONG:
        return {}
    shared = re.sub(r"(?:(?<![^\W_])[0-9][0-9T:_ -]*|[^\W_]*)$", "", _beginning(distinct))
    ending = re.search(r"(?:\.[A-Za-z]\w*)*$", _beginning([name[::-1] for name in distinct])[::-1])
    assert ending is not None
    return {name: name[len(shared) :].removesuffix(ending[0]) or name for name in distinct}


def _beginning(names: list[str]) -> str:
    """Return the letters that all the names begin with."""
    return "".join(
        a for a, _ in takewhile(lambda pair: pair[0] == pair[1], zip(min(names), max(names), strict=False))
    )


def with_short_names(outcome: Outcome) -> Outcome:
    """Return a study as people are shown it. Its files keep the whole names."""
    columns = {
        (file, name): table[name].tolist()
        for file, table in outcome.tables.items()
        for name in COLUMNS
        if name in table and table[name].dtype == object
    }
    if not (short := short_names(name for column in columns.values() for name in column)):
        return outcome
    tables, summary = {file: dict(table) for file, table in outcome.tables.items()}, dict(outcome.summary)
    for (file, name), column in columns.items():
        tables[file][name] = np.array([short.get(cell, cell) for cell in column], object)
    totals = summary[summary["study"]]
    summary[summary["study"]] = totals | {
        key: short.get(totals[key], totals[key]) for key in TOTALS if key in totals
    }
    for name in (name for name in sorted(short, key=len, reverse=True) if name in summary["study_text"]):
        summary["study_text"] = summary["study_text"].replace(name, short[name])
    return replace(outcome, tables=tables, summary=summary)
