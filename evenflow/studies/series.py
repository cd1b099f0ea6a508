"""A series of traffic matrices on one network, from files or from a Python caller."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from flowmodel.errors import InputError, as_path, wrong_type
from flowmodel.formats.class_demands import classes_like
from flowmodel.formats.demand_table import TIMES
from flowmodel.formats.in_memory import is_frame, is_series
from flowmodel.formats.parsing.header import names_columns
from flowmodel.formats.parsing.text import is_open_file
from flowmodel.formats.read import ReadOptions, read_matrices
from flowmodel.model.problem import Problem

Step = tuple[str, Problem]
FORMS = "pass a folder, a list of matrices, or a dict of them by name"
KEPT_COMMODITIES, STEP_COST = 500_000, 200
"""A series is kept in memory if it has at most so many commodities, with STEP_COST more for each matrix."""


class Steps:
    """Some matrices in memory, each with its name."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._kept, self._count = steps, len(steps)
        self.first, self.last = steps[0][1], steps[-1][1]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Step]:
        return iter(self._kept)

    def problem(self, number: int) -> Problem:
        return next(islice(self, number, None))[1]


class Series(Steps):
    """Every matrix is read once beforehand, so that a bad one does not end the series halfway.

    The files of a long series are read again when they are due, so that it need not fit in memory.
    """

    def __init__(self, problem: Problem, matrices: object) -> None:
        options: dict[str, Any] = {**problem.reading.options, "gravity": None}
        self._given, self._network, self._options = problem, problem.network, ReadOptions(**options)
        self._sources: list[tuple[str, Path] | list[Step]] = []
        for name, source in _sources_in(matrices):
            if isinstance(source, str | os.PathLike):
                self._sources += [(name, file) for file in _files_in(as_path(source, "matrices"))]
            else:
                self._sources.append(
                    list(self._read(name or ("" if source is matrices else str(len(self._sources))), source))
                )
        kept, self._count, size = list[Step](), 0, 0
        for step in self._read_all():
            self.first, self.last = self.first if self._count else step[1], step[1]
            self._count, size = self._count + 1, size + len(step[1].demands) + STEP_COST
            kept.append(step)
            if size > KEPT_COMMODITIES:
                kept.clear()
        if not self._count:
            raise InputError(f"there is nothing to replay; {FORMS}")
        self._kept = kept

    def __iter__(self) -> Iterator[Step]:
        return iter(self._kept) if self._kept else self._read_all()

    def _read_all(self) -> Iterator[Step]:
        for source in self._sources:
            yield from source if isinstance(source, list) else self._read(*source)

    def _read(self, name: str, source: object) -> Iterator[Step]:
        try:
            for count, (label, problem) in enumerate(read_matrices(self._network, source, self._options)):
                problem = classes_like(self._given, problem) if self._given.vehicles else problem
                yield f"{name} {label}" if name and count else name or label, problem
        except InputError as error:
            raise type(error)(f"matrix {name}: {error}" if name else str(error)) from None


def series_of(problem: Problem, matrices: object) -> Steps:
    """Return the matrices, or else the problem's own demands as the only one."""
    return Steps([("", problem)]) if matrices is None else Series(problem, matrices)


def _sources_in(matrices: object) -> Iterable[tuple[str, object]]:
    """Return each source with its name, which is empty unless the caller gave one."""
    if isinstance(matrices, str | os.PathLike) or is_open_file(matrices) or _has_times(matrices):
        return [("", matrices)]
    if isinstance(matrices, Mapping):
        return [(str(name), source) for name, source in matrices.items()]
    if is_frame(matrices) or is_series(matrices) or not isinstance(matrices, Iterable):
        raise wrong_type("matrices", matrices, FORMS)
    return (("", source) for source in matrices)


def _has_times(matrices: Any) -> bool:
    """Whether this is a DataFrame of demands with a column of times."""
    return is_frame(matrices) and any(
        names_columns(list(map(str, matrices.columns)), [name]) for name in TIMES
    )


def _files_in(path: Path) -> list[Path]:
    """Return the file, or a folder's files in the order of their names, with numbers taken as numbers."""
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    if not files:
        raise InputError(f"{path} holds no files; name a folder of traffic matrices")
    return sorted(files, key=lambda file: re.sub("[0-9]+", lambda digits: digits[0].zfill(30), file.name))
