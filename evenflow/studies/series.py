"""A series of traffic matrices on one network, from files or from a Python caller."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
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


class Series:
    """Every matrix is read once beforehand, so that a bad one does not end the series halfway.

    Files are read again when they are due, so that a long series need not fit in memory.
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
        self._count = sum(1 for _ in self)
        if not self._count:
            raise InputError(f"there is nothing to replay; {FORMS}")
        self.first = next(iter(self))[1]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Step]:
        for source in self._sources:
            yield from source if isinstance(source, list) else self._read(*source)

    def _read(self, name: str, source: object) -> Iterator[Step]:
        try:
            for count, (label, problem) in enumerate(read_matrices(self._network, source, self._options)):
                problem = classes_like(self._given, problem) if self._given.vehicles else problem
                yield f"{name} {label}" if name and count else name or label, problem
        except InputError as error:
            raise type(error)(f"matrix {name}: {error}" if name else str(error)) from None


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
