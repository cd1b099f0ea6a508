"""Stores a job on the board as one record, whose digest is the epoch."""

from dataclasses import asdict, fields
from typing import Any
from weakref import WeakValueDictionary

from agents.job import Job, Start
from agents.tuning import Tuning
from billboard.board import MONITOR, Board
from billboard.codec import decode, digest, encode
from flowmodel.model.capacity_schedule import CapacitySchedule
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network, Reserve
from flowmodel.model.paths import Paths
from flowmodel.model.policies import Policies
from flowmodel.model.problem import Problem
from flowmodel.model.requests import Requests, decisions_from
from flowmodel.model.roads import Roads
from flowmodel.model.turns import Turns
from flowmodel.model.vehicles import VehicleClass

_known = WeakValueDictionary[bytes, Job]()
"""The jobs in use, by epoch. The threads of one process share a job, and what is derived from it."""
_preloaded: list[Job] = []
"""The job that `preload_job` has loaded. This keeps it alive until the actor takes up a job."""


def share_job(job: Job, epoch: bytes) -> None:
    """Cache an encoded job under its epoch, so that other threads of this process need not decode it."""
    _known[epoch] = job


def publish_job(board: Board, job: Job) -> None:
    board.publish(encode_job(job))


def preload_job(board: Board, slot: int) -> None:
    """Load the job that the board has or expects, and sort the slot's commodities, before any step is due."""
    if (job := fetch_job(board, board.read(slot, whole=False).epoch or board.get("coming"))) is not None:
        job.sort_groups(None if slot == MONITOR else slot)
        _preloaded[:] = [job]


def fetch_job(board: Board, epoch: bytes) -> Job | None:
    """Return the job of that epoch, if this process knows it or the board holds it undamaged."""
    job = _known.get(epoch)
    if epoch:
        _preloaded.clear()
    if job is not None:
        return job
    data = board.get("job") if epoch else b""
    if not data or digest(data) != epoch:
        return None
    return _known.setdefault(epoch, _decode_job(data))


def encode_job(job: Job) -> bytes:
    """Named tuples become lists. What only reading and drawing need is left out."""
    problem = _fields(job.problem, "reading")
    problem |= {
        "network": _fields(job.problem.network, "position", "origin"),
        "demands": _fields(job.problem.demands),
    }
    return encode(_fields(job) | {"tuning": asdict(job.tuning), "problem": problem})


def _decode_job(data: bytes) -> Job:
    """Decode a job from bytes whose digest has been checked."""
    job = dict(decode(data))
    problem, network = job["problem"], job["problem"]["network"]
    for record, name, kind in (
        (network, "roads", Roads),
        (network, "reserve", Reserve),
        (problem, "tunnels", Paths),
        (problem, "requests", Requests),
        (problem, "policies", Policies),
        (problem, "turns", Turns),
        (job, "schedule", CapacitySchedule),
    ):
        record[name] = record[name] and kind(*record[name])
    problem["network"] = Network(**network | {key: tuple(network[key]) for key in ("nodes", "ids")})
    problem["demands"] = Demands(**problem["demands"])
    problem["vehicles"] = tuple(VehicleClass(*each) for each in problem["vehicles"])
    if job["start"]:
        paths, shared, policies = job["start"]
        job["start"] = Start(Paths(*paths), shared, policies and Policies(*policies))
    job["decided"] = job["decided"] and decisions_from(job["decided"])
    job.update(problem=Problem(**problem), tuning=Tuning(**job["tuning"]))
    return Job(**job)


def _fields(value: Any, *left_out: str) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value) if field.name not in left_out}
