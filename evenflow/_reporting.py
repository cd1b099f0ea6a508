"""Writing a folder's report again, and the brief of several folders."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from evenflow._comparison_folder import holds_comparison, load_comparison
from evenflow._folders import load_outcome
from evenflow.reports import brief as briefs
from evenflow.reports import document
from evenflow.reports.comparison import comparison_page
from evenflow.studies.comparison import Comparison
from evenflow.studies.fit import fits_of
from flowmodel.errors import InputError, Location, as_path, cause, quote
from flowmodel.progress import phase
from flowmodel.quantities import switch
from flowmodel.results.folder import REPORT
from flowmodel.results.loading import Damaged
from flowmodel.results.result import Outcome
from flowmodel.results.saving import save_report

BRIEF, MARK = "brief.html", b'content="evenflow brief"'
LONGEST_CURRENCY = 12


def report(
    directory: Location,
    *more: Location,
    counts: Any = None,
    brief: bool = False,
    out: Location | None = None,
    currency: str | None = None,
) -> Path:
    """Write the report.html of each folder again, and return the first one's path.

    A folder holds a result, a study or a comparison. The report shows the fit to any `counts`. With `brief`,
    one printable page of all the folders goes to `out`, by default brief.html, with its costs in `currency`.
    """
    folders = [as_path(each, "directory") for each in (directory, *more)]
    if switch(brief, "brief"):
        if counts is not None:
            raise InputError("a brief shows no counts; drop --counts or --brief")
        return _write_brief(folders, Path(BRIEF) if out is None else as_path(out, "out"), str(currency or ""))
    if out is not None or currency is not None:
        raise InputError("--out and --currency are for a brief; add --brief")
    for folder in folders:
        source = _load(folder)
        with phase("Drawing the report"), _whole(str(folder)):
            page = _page_of(source, counts, folder)
        save_report(folder, page)
    return folders[0] / REPORT


def _load(folder: Path) -> Outcome | Comparison:
    with phase(f"Reading {folder}"):
        return load_comparison(folder) if holds_comparison(folder) else load_outcome(folder)


@contextmanager
def _whole(folders: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise Damaged(f"{folders}: the result is not whole ({error!r}); solve again") from None


def _page_of(source: Outcome | Comparison, counts: object, folder: Path) -> str:
    if isinstance(source, Comparison):
        if counts is not None:
            raise InputError(f"{folder} is a comparison; give --counts to evenflow compare")
        return comparison_page(source)
    notes = list(source.summary.get("warnings", ()))
    fit = None if counts is None else fits_of([source], counts, notes)[0]
    return document.report(replace(source, summary={**source.summary, "warnings": notes}), fit)


def _write_brief(folders: Sequence[Path], path: Path, currency: str) -> Path:
    if len(currency) > LONGEST_CURRENCY:
        raise InputError(f"--currency {quote(currency)} is too long; write one such as EUR")
    path, sources = path / BRIEF if path.is_dir() else path, {str(each): _load(each) for each in folders}
    with _whole(", ".join(sources)):
        page = briefs.brief(sources, currency)
    try:
        if path.exists() and MARK not in path.read_bytes():
            raise InputError(f"{path} is there already, and is no brief; name another file with --out")
        path.write_text(page, "utf-8")
    except OSError as error:
        raise InputError(f"--out {path}: {cause(error)}; choose another place") from None
    return path
