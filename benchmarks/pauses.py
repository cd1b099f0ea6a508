"""Whether the other actors go on committing while one is stopped, on Ray and Redis."""

import os
import random
import signal
import time
from statistics import median
from typing import Any

import evenflow
from benchmarks.common import hard, row, table
from billboard import embedded
from billboard.address import client_for

ACTORS, STOPS, STOP_SECONDS, POLL_SECONDS = 12, 200, 0.25, 0.002
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "greedy": ("planned60", {}),
    "descent": ("jelly200p", {"gap": 1e-9}),
}
"""For each rule, a network and options that keep the agents busy throughout."""


def watch(client: Any, key: str) -> tuple[int, float]:
    """Return how many commits came in STOP_SECONDS, and the longest time without one."""
    began = changed = time.monotonic()
    first = count = int(client.get(key))
    longest = 0.0
    while (now := time.monotonic()) < began + STOP_SECONDS:
        longest = max(longest, now - changed)
        if (latest := int(client.get(key))) != count:
            count, changed = latest, now
        time.sleep(POLL_SECONDS)
    return count - first, longest


def main() -> None:
    table(
        "Rule", "Window", "Commits, median", "Fewest", "Longest pause, median", "90th percentile", "Longest"
    )
    for rule, (network, options) in CASES.items():
        name, draw, problem = f"pauses-{os.getpid()}", random.Random(1), evenflow.read(*hard(network))
        windows: dict[str, list[tuple[int, float]]] = {"One actor stopped": [], "None stopped": []}
        with evenflow.launch(problem, rule=rule, actors=ACTORS, name=name, **options) as run:
            while run.status()["value"] is None:
                time.sleep(0.1)
            pids = [actor["pid"] for actor in run.status()["actors"] if actor["role"] == "agent"]
            client, key = client_for(embedded.find(name) or ""), f"{name}:evenflow:commits"
            for _ in range(STOPS):
                time.sleep(draw.uniform(0, 0.05))
                os.kill(pid := draw.choice(pids), signal.SIGSTOP)
                try:
                    windows["One actor stopped"].append(watch(client, key))
                finally:
                    os.kill(pid, signal.SIGCONT)
                windows["None stopped"].append(watch(client, key))
            assert run.status()["state"] == "converging", "the agents ran out of work"
        for label, found in windows.items():
            commits, pauses = (sorted(each) for each in zip(*found, strict=True))
            times = (f"{each * 1e3:.0f} ms" for each in (median(pauses), pauses[STOPS * 9 // 10], pauses[-1]))
            row(f"`{rule}`", label, f"{median(commits):.0f}", commits[0], *times)
