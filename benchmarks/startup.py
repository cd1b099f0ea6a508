"""Whole commands on a small network, beside the bare libraries that they need."""

from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median
from typing import Any

from benchmarks.common import measured, repetita, row, table
from coordinator.engines.ray.cluster import connect_to_ray

ACTORS = 3
"""Two for the agents, and the monitor."""


def main() -> None:
    table("Command", "Time", "Peer", "Its time", "Ratio")
    for command, repeats, peer, code in (
        ("solve", 7, "`import numba, scipy.sparse`", "import numba, scipy.sparse"),
        ("run", 3, "Ray with three empty actors", "from benchmarks.startup import bare_ray; bare_ray()"),
    ):
        ours = ("-m", "evenflow", command, *repetita("Geant2012"), "--actors", ACTORS - 1)
        times = [[measured(*call)[1]["command"] for call in (ours, ("-c", code))] for _ in range(repeats)]
        took, bare = map(median, zip(*times, strict=True))
        row(f"`{command}`", f"{took:.2f} s", peer, f"{bare:.2f} s", f"{took / bare:.2f}")


def bare_ray() -> None:
    with connect_to_ray(None, ACTORS), empty_actors(ACTORS):
        pass


@contextmanager
def empty_actors(count: int) -> Iterator[None]:
    import ray  # Only once the guard has started it.

    class Empty:
        pass

    kind: Any = ray.remote(num_cpus=0)(Empty)
    actors = [kind.remote() for _ in range(count)]
    ray.get([actor.__ray_ready__.remote() for actor in actors])
    yield
