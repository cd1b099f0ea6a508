"""Writing the result folder, whole or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from flowmodel.arrays import Column
from flowmodel.errors import InputError, cause
from flowmodel.results.csv_writer import Named, write_table
from flowmodel.results.folder import ALWAYS, FLOW_FILE, REPORT, SUMMARY, files_of, flow_file_text
from flowmodel.results.loading import read_summary
from flowmodel.results.result import Outcome


def check_writable(folder: Path, names: Sequence[str] = ALWAYS) -> None:
    """Refuse a place where a result would overwrite someone's files, or could not be written."""
    existing = next(
        place for place in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(place)
    )
    if not existing.is_dir():
        raise InputError(f"--out {folder}: {existing} is a file, not a folder; choose another place")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder}: {existing} is not writable; choose another place")
    earlier = _earlier_files(folder)
    for name in names[::-1]:
        if name not in earlier and (folder / name).exists():
            raise InputError(
                f"--out {folder}: it holds a {name} that is not from a result; choose another folder"
            )


def _earlier_files(folder: Path) -> tuple[str, ...]:
    try:
        return files_of(read_summary(folder))
    except InputError:
        return ()


def save(outcome: Outcome, folder: Path, report: Callable[[Outcome], str]) -> None:
    names, earlier = files_of(outcome.summary), _earlier_files(folder)
    check_writable(folder, names)
    folder = folder.resolve()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        in_place = folder.exists() and not _replaceable(folder)
        with tempfile.TemporaryDirectory(
            prefix=".evenflow-", dir=folder if in_place else folder.parent
        ) as work:
            staged = Path(work, "new")
            staged.mkdir()
            with ThreadPoolExecutor(1) as beside:
                page = beside.submit(report, outcome)
                _write(outcome, staged)
                (staged / REPORT).write_text(page.result(), "utf-8")
            if in_place:
                # The summary goes first and comes back last, so no reader takes a mixture for a result.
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


def save_report(folder: Path, report: str) -> None:
    try:
        with tempfile.TemporaryDirectory(prefix=".evenflow-", dir=folder) as work:
            Path(work, REPORT).write_text(report, "utf-8")
            Path(work, REPORT).replace(folder / REPORT)
    except OSError as error:
        raise InputError(f"{folder / REPORT}: {cause(error)}; copy the folder first") from None


def _replaceable(folder: Path) -> bool:
    """Whether the folder can be swapped for another without anyone losing a file or their place."""
    ours = {path.name for path in folder.iterdir()} <= set(_earlier_files(folder))
    return ours and not folder.is_mount() and folder != Path.cwd() and os.access(folder.parent, os.W_OK)


def _write(outcome: Outcome, folder: Path) -> None:
    network, demands, paths = outcome.problem.network, outcome.problem.demands, outcome.paths
    loads, routed, names = outcome.loads, paths.routed(len(demands)), network.nodes
    position = np.full((len(names), 2), np.nan) if network.position is None else network.position
    tables: dict[str, Mapping[str, Column | Named]] = {
        "nodes.csv": {"node": np.array(names, object), "x": position[:, 0], "y": position[:, 1]},
        "links.csv": {
            "link": np.arange(len(loads)),
            "id": np.array(network.ids, object),
            "source": Named(names, network.tail),
            "target": Named(names, network.head),
            **outcome.link_figures(),
        },
        "commodities.csv": {
            "commodity": np.arange(len(demands)),
            "source": Named(names, demands.source),
            "target": Named(names, demands.target),
            **outcome.commodity_figures(),
        },
        "metrics.csv": {name: np.array(column, np.float64) for name, column in outcome.metrics.items()},
        **outcome.tables,
    }
    for name, columns in tables.items():
        write_table(folder / name, columns)
    columns = {
        "commodity": paths.commodity,
        "source": Named(names, demands.source[paths.commodity]),
        "target": Named(names, demands.target[paths.commodity]),
        "flow": paths.flow,
        "split": np.divide(
            paths.flow, routed[paths.commodity], out=np.zeros(len(paths.flow)), where=paths.flow > 0
        ),
    }
    write_table(folder / "paths.csv", columns, (network, paths))
    if FLOW_FILE in files_of(outcome.summary):
        (folder / FLOW_FILE).write_text(flow_file_text(network, loads, outcome.by_link["cost"]), "utf-8")
    (folder / SUMMARY).write_text(json.dumps(outcome.summary, indent=2, allow_nan=False) + "\n", "utf-8")
