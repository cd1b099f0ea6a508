"""The cases that one plan must serve: those of `--survive`, or the rows of `--cases`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from evenflow.studies.outages import INTACT, KINDS, Failure, list_failures
from flowmodel.arrays import Column, Longs
from flowmodel.errors import InputError, quote, some_of
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.quantities import whole


class CaseList(NamedTuple):
    """Case `c` is matrix `matrix[c]` under `failures[failure[c]]`. They are sorted by failure and matrix."""

    failures: list[Failure]
    """The first is the intact network, even if no case has it."""
    failure: Longs
    matrix: Longs

    def columns(self, network: Network, names: list[str]) -> dict[str, Column]:
        """Return the columns that `--cases` reads, and the names of each case's matrix and failure."""
        down = [" ".join(map(str, links_down(network, each))) for each in self.failures]
        return {
            "matrix": self.matrix,
            "down": np.array(down, object)[self.failure],
            "matrix_name": np.array(names, object)[self.matrix],
            "failure": np.array([each.name for each in self.failures], object)[self.failure],
        }


def links_down(network: Network, failure: Failure) -> list[int]:
    """Return the open links that a failure closes."""
    found: list[int] = np.flatnonzero(network.usable & ~failure.on(network).usable).tolist()
    return found


def cases_to_serve(
    problem: Problem, matrices: int, survive: str | None, listed: str | None
) -> tuple[Problem, CaseList]:
    """Return the problem with the notes of this reading, and the cases."""
    if listed is not None and survive is not None:
        raise InputError("--cases lists every case, so --survive has none to add; drop one of them")
    if listed is not None:
        return read_cases(problem, matrices, Path(listed))
    failures = [INTACT]
    if survive is not None:
        if survive not in KINDS and not Path(survive).exists():
            raise InputError(
                f"--survive {quote(survive)} is no file; write links, nodes, groups, or a file of risk groups"
            )
        problem, found = list_failures(
            problem, *((survive, None) if survive in KINDS else (None, Path(survive)))
        )
        failures += found
    return problem, CaseList(failures, *np.divmod(np.arange(len(failures) * matrices), matrices))


def read_cases(problem: Problem, matrices: int, path: Path) -> tuple[Problem, CaseList]:
    network, text = problem.network, read_text(path, problem.reading.options.get("encoding") or None)
    table = Table(parse_grid(text, ("matrix",)), ("matrix",), ("down",))
    numbers, cases = dict[tuple[int, ...], int]({(): 0}), set[tuple[int, int]]()
    for where, (matrix, down) in table:
        links = {whole(link, f"{where}: the link", 0, len(network.ids) - 1) for link in down.split()}
        failure = numbers.setdefault(tuple(sorted(links)), len(numbers))
        cases.add((failure, whole(matrix, f"{where}: matrix", 0, matrices - 1)))
    if not cases:
        raise InputError(f"{text.name} lists no case; write rows of matrix and down")
    failures = [Failure(some_of(map(network.label, links), len(links)), links) for links in list(numbers)[1:]]
    notes = [*text.notes, *table.notes, *unused_warnings(table.fields())]
    if idle := sorted(set(range(matrices)) - {matrix for _, matrix in cases}):
        notes.append(f"{text.name}: no case has matrix {some_of(map(str, idle), len(idle))}")
    return problem.with_notes(*notes), CaseList([INTACT, *failures], *np.array(sorted(cases), np.int64).T)
