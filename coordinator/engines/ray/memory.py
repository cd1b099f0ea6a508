"""How much memory a local Ray's actors will need, and whether this machine has it."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import psutil

from flowmodel.errors import InputError

FORKED_ACTOR_BYTES, PLAIN_ACTOR_BYTES, RAY_BYTES = 40_000_000, 125_000_000, 700_000_000
"""What an actor's process needs beyond the memory that it shares, and what Ray's own processes need."""
COPIES_PER_ACTOR, COPIES_IN_ALL = 2, 40
"""In sizes of the job: what each actor keeps, and what the routing takes in actors, monitor and server."""
GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Estimate(NamedTuple):
    """Bytes of memory."""

    fixed: int
    per_actor: int

    def total(self, slots: int) -> int:
        return self.fixed + slots * self.per_actor


def estimate_memory(job_bytes: int, forked: bool) -> Estimate:
    per_actor = (FORKED_ACTOR_BYTES if forked else PLAIN_ACTOR_BYTES) + COPIES_PER_ACTOR * job_bytes
    return Estimate(RAY_BYTES + per_actor + COPIES_IN_ALL * job_bytes, per_actor)


def free_memory() -> int:
    room = psutil.virtual_memory().available + psutil.swap_memory().free
    for path in GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            room = min(room, int(Path(path).read_text()))
    return room


def check_memory(slots: int, estimate: Estimate, room: int) -> None:
    """Refuse a number of actors that will not fit in `room` bytes. A single actor may always try."""
    if slots > (most := max((room - estimate.fixed) // estimate.per_actor, 1)):
        raise InputError(
            f"--actors {slots} needs about {estimate.total(slots) / 1e9:.1f} GB on Ray, and"
            f" {room / 1e9:.1f} GB are free; ask for at most {most}, or use evenflow solve, whose actors are"
            " threads"
        )
