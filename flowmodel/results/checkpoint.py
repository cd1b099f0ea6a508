"""The checkpoint that a run keeps inside its result folder, to carry on from after its process is killed.

`run.json` has the format number, what identifies the run, and its live changes. `routing.npz` has the latest
saved routing and history. Each is replaced whole, and is synced first.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, Unwritten, cause, quote
from flowmodel.model.paths import Paths
from flowmodel.model.policies import Policies
from flowmodel.model.problem import Problem
from flowmodel.results.disk import sync_folder

FORMAT = 1
KIND = "evenflow checkpoint"
FOLDER, EARLIER = "checkpoint", "earlier-checkpoint"
RUN, ROUTING = "run.json", "routing.npz"
POLICY_ARRAYS = ("policy_start", "policy_nodes")
FIELDS = {
    "inputs": str,
    "read_options": dict,
    "objective": str,
    "options": dict,
    "further": dict,
    "seconds": float,
    "changes": list,
    "in_force": list,
    "before": list,
    "played": list,
    "ended": bool,
}
"""The fields of run.json beside `kind` and `format`. docs/results.md describes them."""


class SavedRouting(NamedTuple):
    paths: Paths
    price: Floats
    shared: Mapping[str, float]
    metrics: Mapping[str, Sequence[float]]
    faults: Mapping[str, Any]
    policies: Policies | None = None


class Saved(NamedTuple):
    """A checkpoint as it was read."""

    folder: Path
    run: Mapping[str, Any]
    routing: SavedRouting | None
    warnings: Sequence[str] = ()


def inputs_digest(problem: Problem) -> str:
    network, demands = problem.network, problem.demands
    digest = hashlib.sha256(json.dumps([network.nodes, network.ids]).encode())
    for numbers in (
        network.tail,
        network.head,
        network.capacity,
        demands.source,
        demands.target,
        demands.amount,
    ):
        digest.update(numbers.astype("<f8").tobytes())
    if problem.vehicles:
        digest.update(
            json.dumps([each[:4] for each in problem.vehicles]).encode() + problem.vehicle_of.tobytes()
        )
    return digest.hexdigest()


def read_checkpoint(place: Path) -> Saved:
    """Read the checkpoint in a result folder, or the one that is that folder."""
    folder = place if (place / RUN).is_file() else place / FOLDER
    if not (folder / RUN).is_file():
        raise InputError(
            f"--resume {place}: it has no {FOLDER}; name the --out of a run that was killed or stopped,"
            " or begin from a finished result with --warm-start"
        )
    run = _read_run(folder / RUN)
    try:
        return Saved(folder, run, _read_routing(folder / ROUTING) if (folder / ROUTING).exists() else None)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        lost = f"{folder / ROUTING} is damaged, so the routing and the history began afresh"
        return Saved(folder, run, None, [lost])


def _read_run(path: Path) -> Mapping[str, Any]:
    try:
        run = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {cause(error)}; make it readable") from None
    except (ValueError, RecursionError):
        run = None
    if not isinstance(run, dict) or run.get("kind") != KIND:
        raise InputError(f"{path} is damaged, or is no checkpoint; restore it, or run without --resume")
    if run.get("format") != FORMAT:
        found = quote(run.get("format"))
        raise InputError(f"{path} has format {found}, and this evenflow reads {FORMAT}; upgrade evenflow")
    for name in (name for name, kind in FIELDS.items() if not isinstance(run.get(name), kind)):
        raise InputError(f"{path}: the field {name} is damaged; restore it, or run without --resume")
    return run


def _read_routing(path: Path) -> SavedRouting:
    with path.open("rb") as file, np.load(file) as arrays:
        notes = json.loads(arrays["notes"].tobytes())
        metrics = dict(zip(notes["columns"], arrays["metrics"].tolist(), strict=True))
        paths = Paths(*(arrays[name] for name in Paths._fields))
        policies = Policies(*(arrays[name] for name in POLICY_ARRAYS)) if POLICY_ARRAYS[0] in arrays else None
        return SavedRouting(paths, arrays["price"], notes["shared"], metrics, notes["faults"], policies)


class Checkpoint:
    """The checkpoint of a live run, locked against any other."""

    def __init__(self, out: Path, resumed: Saved | None) -> None:
        """An unfinished checkpoint that is there already is moved aside, unless it is the one resumed."""
        self.folder = out / FOLDER
        self.moved_aside: Path | None = None
        self._made_out = not out.exists()
        try:
            self._lock = self._locked()
            if resumed is None or not _same(resumed.folder, self.folder):
                self._make_way(out / EARLIER)
        except OSError as error:
            raise InputError(f"--out {out}: {cause(error)}; choose another place") from None

    def write_run(self, run: Mapping[str, Any]) -> None:
        text = json.dumps({"kind": KIND, "format": FORMAT, **run})
        self._replace(RUN, lambda file: file.write(text.encode()))

    def write_routing(self, routing: SavedRouting) -> None:
        notes = {"columns": list(routing.metrics), "shared": routing.shared, "faults": routing.faults}
        arrays: dict[str, Any] = {
            **routing.paths._asdict(),
            **dict(zip(POLICY_ARRAYS, routing.policies or (), strict=False)),
            "price": routing.price,
            "metrics": np.array(list(routing.metrics.values()), np.float64),
            "notes": np.frombuffer(json.dumps(notes).encode(), np.uint8),
        }
        self._replace(ROUTING, lambda file: np.savez(file, **arrays))

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            (self.folder / RUN).unlink(missing_ok=True)
            shutil.rmtree(self.folder)
            if self._made_out:
                self.folder.parent.rmdir()

    def close(self) -> None:
        os.close(self._lock)

    def _locked(self) -> int:
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise InputError(
                f"{self.folder} is in use by a live run; stop it, or name another --out"
            ) from None
        except OSError:  # Some network file systems cannot lock a folder.
            pass
        for above in (self.folder.parent, self.folder.absolute().parent.parent):
            _sync_if_allowed(above)
        return lock

    def _make_way(self, aside: Path) -> None:
        names = {path.name.removesuffix(".new") for path in self.folder.iterdir()}
        if not names <= {RUN, ROUTING}:
            self.close()
            raise InputError(f"{self.folder} holds files that are not a checkpoint's; choose another --out")
        if self._holds_work():
            aside.mkdir(exist_ok=True)
            (aside / ROUTING).unlink(missing_ok=True)
            for name in (RUN, ROUTING):
                with contextlib.suppress(FileNotFoundError):
                    (self.folder / name).replace(aside / name)
            self.moved_aside = aside
        for name in (RUN, ROUTING):
            (self.folder / name).unlink(missing_ok=True)

    def _holds_work(self) -> bool:
        """Whether the folder has something that no result has."""
        try:
            run = _read_run(self.folder / RUN)
        except InputError:
            return (self.folder / RUN).exists()
        return not run["ended"] and bool(run["changes"] or (self.folder / ROUTING).exists())

    def _replace(self, name: str, write: Callable[[IO[bytes]], object]) -> None:
        staged = self.folder / f"{name}.new"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with staged.open("wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            staged.replace(self.folder / name)
            _sync_if_allowed(self.folder)
        except OSError as error:
            with contextlib.suppress(OSError):
                staged.unlink()
            raise Unwritten(f"{self.folder / name}: {cause(error)}; make room there, and try again") from None


def _same(one: Path, other: Path) -> bool:
    return one.exists() and one.samefile(other)


def _sync_if_allowed(folder: Path) -> None:
    with contextlib.suppress(OSError):
        sync_folder(folder)
