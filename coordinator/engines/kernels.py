"""Loading or compiling the kernels that a run needs, before its actors start.

`python -m coordinator.engines.kernels` compiles those of every rule.
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from coordinator.engines.exercise import exercise, exercise_results
from coordinator.objectives import OBJECTIVES
from coordinator.settings import Settings
from flowmodel.compiled import activity, compiling, work_of
from flowmodel.model.problem import Problem
from flowmodel.progress import log, phase

ROOT = Path(__file__).resolve().parents[2]
SMALL_WORK, COMMODITY_WORK = 30_000, 10
"""A problem is small if a search from every node and this much per commodity come to at most SMALL_WORK."""
HELPED_SECONDS = 60.0
"""An actor counts on another process to compile for it, until one kernel has taken this long in Python."""


class Needs(NamedTuple):
    objective: str
    rule: str
    alone: bool = False
    """Whether a single actor runs in this process, and so shares no link and edits no entry."""
    small: bool = False
    """Whether the run may begin with kernels that are interpreted."""


def needs_of(problem: Problem, settings: Settings, alone: bool) -> Needs:
    """A time limit would buy far less work in Python, so a run that has one waits for the compiler."""
    tuning, network, commodities = settings.tuning, problem.network, len(problem.demands)
    searches = max(len(network.nodes), commodities if tuning.agents == "routers" else 0)
    work = searches * len(network.ids) + COMMODITY_WORK * commodities + work_of(problem.tunnels)
    return Needs(tuning.objective, tuning.rule, alone, work <= SMALL_WORK and settings.time_limit is None)


def warm_up(needs: Needs, for_others: bool = False) -> None:
    """Load or compile the kernels of a rule and its monitor.

    If the problem is small, another process compiles instead: at once if that is `for_others`, and otherwise
    only if interpreting turns out to be slow.
    """
    with phase("Loading kernels"):
        if load_kernels(needs):
            return
    if for_others:
        _compile_meanwhile(needs)
    else:
        activity.when_slow[:] = [partial(_compile_meanwhile, needs)]


_loaded = set[tuple[str, str, bool]]()


def load_kernels(needs: Needs) -> bool:
    """Solve a tiny problem, and return whether all its kernels ran as machine code."""
    if not _loaded & {needs[:3], (*needs[:2], False)}:
        before = activity.interpreted
        with compiling(not needs.small):
            exercise(*needs[:3])
        if needs.small and activity.interpreted > before:
            activity.patience = HELPED_SECONDS
            return False
        _loaded.add(needs[:3])
    return True


_helping = threading.Lock()


def _compile_meanwhile(needs: Needs) -> None:
    """Let one other process fill the cache. It ends with this one, and what it has compiled stays."""

    def run_helper() -> None:
        command = [sys.executable, "-P", "-m", __spec__.name, *needs[:2], *["alone"] * needs.alone]
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
        quiet, environment = subprocess.DEVNULL, os.environ | {"PYTHONPATH": path}
        with (
            contextlib.suppress(OSError),
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment
            ) as helper,
        ):
            helper.wait()
        _helping.release()

    if _helping.acquire(blocking=False):
        log.warning("evenflow is compiling kernels in the background. Until it has, steps are much slower.")
        threading.Thread(target=run_helper, name="evenflow-compiling", daemon=True).start()


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def _compile(wanted: list[Needs], first: Sequence[Callable[[], None]] = ()) -> None:
    for exercise_further in first:
        exercise_further()
    for needs in wanted:
        load_kernels(needs)
    with compiling():
        exercise_results()


def compile_all(*further: Callable[[], None]) -> None:
    """numba compiles on one core, so two processes begin at the two ends and meet through the cache."""
    every = [Needs(each.name, rule) for each in OBJECTIVES.values() for rule in each.all_rules]
    every.sort(key=lambda needs: not OBJECTIVES[needs.objective].all_rules[needs.rule].solo)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_compile, (every, every[::-1]), ((), further)))


if __name__ == "__main__":
    if sys.argv[1:]:
        threading.Thread(target=_end_with_parent, daemon=True).start()
        _compile([Needs(sys.argv[1], sys.argv[2], alone=len(sys.argv) > 3)])
    else:
        compile_all()
