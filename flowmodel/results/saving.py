"""Write the result folder, either completely or not at all."""

import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from flowmodel.errors import InputError, cause
from flowmodel.progress import report_progress
from flowmodel.results.csv_writer import write_table
from flowmodel.results.folder import ALWAYS, CASES, FAULTS, GEOJSON, PEAKS, REPORT, SUMMARY, WORST, ExtrasOf
from flowmodel.results.loading import read_summary
from flowmodel.results.result import Outcome
from flowmodel.results.tables import has_plain_faults, tables_of

Documents = Mapping[str, Callable[[Outcome], str]]
"""The files that are not tables, by name, each with the function that makes its text."""
YIELDING = (FAULTS, WORST, GEOJSON, CASES, PEAKS)
"""A result has these files unasked, so a user's file of the same name is renamed, and not refused."""


def check_writable(folder: Path, extras_of: ExtrasOf, names: Sequence[str] = ALWAYS) -> None:
    """Refuse a place where a result would overwrite someone's files, or could not be written."""
    existing = next(
        place for place in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(place)
    )
    if not existing.is_dir():
        raise InputError(f"--out {folder}: {existing} is a file, not a folder; choose another place")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder}: {existing} is not writable; choose another place")
    earlier = _earlier_files(folder, extras_of)
    for name in names[::-1]:
        if name not in (*earlier, *YIELDING) and (folder / name).exists():
            raise InputError(
                f"--out {folder}: it holds a {name} that is not from a result; choose another folder"
            )


def _earlier_files(folder: Path, extras_of: ExtrasOf) -> tuple[str, ...]:
    try:
        names = (*extras_of(read_summary(folder)).files, *ALWAYS)
    except InputError:
        return ()
    return (*names, FAULTS) if has_plain_faults(folder) else names


def save(
    outcome: Outcome, folder: Path, extras_of: ExtrasOf, documents: Documents, spared: Collection[str] = ()
) -> list[Path]:
    """Write the result in place of an earlier one.

    An earlier file among `spared` that this result lacks gets another name, and so does a faults.csv that is
    such a study's, and any of the YIELDING files that is the user's. Returns where those went.
    """
    own, earlier = extras_of(outcome.summary).files, _earlier_files(folder, extras_of)
    names = tuple(dict.fromkeys((*own, FAULTS, *ALWAYS)))
    lost = [name for name in earlier if name in spared and name not in names]
    if FAULTS not in earlier or not (FAULTS in own or has_plain_faults(folder)):
        lost.append(FAULTS)
    lost += [name for name in names if name in YIELDING and name not in (*earlier, FAULTS)]
    moves = {name: _free_name(folder, name) for name in lost if os.path.lexists(folder / name)}
    check_writable(folder, extras_of, names)
    folder = folder.resolve()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        in_place = folder.exists() and (bool(moves) or not _replaceable(folder, earlier))
        with tempfile.TemporaryDirectory(
            prefix=".evenflow-", dir=folder if in_place else folder.parent
        ) as work:
            staged = Path(work, "new")
            staged.mkdir()
            write_files(outcome, staged, documents)
            if in_place:
                # The summary goes first and comes back last, so no reader takes a mixture for a result.
                for name, place in moves.items():
                    (folder / name).rename(place)
                for name in (SUMMARY, *set(earlier).difference(names)):
                    (folder / name).unlink(missing_ok=True)
                for name in names:
                    (staged / name).replace(folder / name)
            else:
                if folder.exists():
                    shutil.copymode(folder, staged)
                    folder.rename(Path(work, "old"))
                staged.rename(folder)
    except OSError as error:
        raise InputError(f"--out {folder}: {cause(error)}; choose another place") from None
    return list(moves.values())


def _free_name(folder: Path, name: str) -> Path:
    places = (folder / f"earlier{count or ''}-{name}" for count in itertools.count())
    return next(place for place in places if not os.path.lexists(place))


def save_report(folder: Path, report: str) -> None:
    try:
        with tempfile.TemporaryDirectory(prefix=".evenflow-", dir=folder) as work:
            Path(work, REPORT).write_text(report, "utf-8")
            Path(work, REPORT).replace(folder / REPORT)
    except OSError as error:
        raise InputError(f"{folder / REPORT}: {cause(error)}; copy the folder first") from None


def _replaceable(folder: Path, earlier: Sequence[str]) -> bool:
    """Whether the folder can be swapped for a new one without losing a file or the working directory."""
    ours = {path.name for path in folder.iterdir()} <= set(earlier)
    return ours and not folder.is_mount() and folder != Path.cwd() and os.access(folder.parent, os.W_OK)


def write_files(outcome: Outcome, folder: Path, documents: Documents) -> None:
    """Write the result's files into an empty folder."""
    with ThreadPoolExecutor(1) as beside:
        texts = {name: beside.submit(make, outcome) for name, make in documents.items()}
        for name, columns in tables_of(outcome).items():
            report_progress(f"Writing {name}")
            if name == "paths.csv":
                routes = outcome.problem.network, outcome.paths
                write_table(folder / name, columns, routes, outcome.path_figures())
            else:
                write_table(folder / name, columns)
        for name, data in outcome.attachments.items():
            (folder / name).write_bytes(data)
        for name, text in texts.items():
            report_progress(f"Writing {name}")
            (folder / name).write_text(text.result(), "utf-8")
    (folder / SUMMARY).write_text(json.dumps(outcome.summary, indent=2, allow_nan=False) + "\n", "utf-8")
