"""Whether this machine has the memory for a local Ray's actors."""

import contextlib
from pathlib import Path

import psutil

from flowmodel.errors import InputError

ACTOR_BYTES = 100_000_000
"""The least that an actor's process needs, beyond the memory that it shares with the others."""
GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(slots: int) -> None:
    """Refuse a number of actors that cannot fit, even on a small problem."""
    room = psutil.virtual_memory().available + psutil.swap_memory().free
    for path in GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            room = min(room, int(Path(path).read_text()))
    if slots > (most := max(room // ACTOR_BYTES - 1, 1)):
        raise InputError(
            f"--actors {slots} needs over {slots * ACTOR_BYTES / 1e9:.1f} GB on Ray, and {room / 1e9:.1f} GB"
            f" are free; ask for at most {most}, or use evenflow solve, whose actors are threads"
        )
