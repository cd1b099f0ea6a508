"""Loading or compiling the kernels that a rule needs, before its actors start.

`python -m coordinator.engines.kernels` compiles those of every rule, as for a container's image.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from coordinator.objectives import OBJECTIVES
from flowmodel.compiled import begin_rehearsal, on_compilation
from flowmodel.progress import phase

ROOT = Path(__file__).resolve().parents[2]


def warm_up(objective: str, rule: str) -> None:
    """Load every kernel that a rule and its monitor use. If some need compiling, a second process helps."""
    with phase("Loading kernels"), help_with_compiling(objective, rule):
        load_kernels(objective, rule)


@contextlib.contextmanager
def help_with_compiling(objective: str, rule: str) -> Iterator[None]:
    """If the block compiles anything, let another process compile the rule's kernels, from last to first.

    numba compiles on one core. The two processes meet in the middle, through the cache.
    """
    from flowmodel.parallel import cores

    def start() -> None:
        if cores() > 1 and _helping.acquire(blocking=False):
            stack.callback(_helping.release)
            command = [sys.executable, "-P", "-m", __spec__.name, objective, rule]
            path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
            with contextlib.suppress(OSError):
                helper = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": path},
                )
                stack.callback(stack.enter_context(helper).kill)

    with contextlib.ExitStack() as stack, on_compilation(start):
        yield


_helping = threading.Lock()


@cache
def load_kernels(objective: str, rule: str) -> None:
    """Solve a tiny problem. The modules with kernels are imported here, after any rehearsal began."""
    from coordinator.engines.exercise import exercise

    exercise(objective, rule)


def _compile_all() -> None:
    """Compile for every rule, for limits on paths, and for making and writing a result."""
    from coordinator.engines.exercise import exercise_results

    for objective in OBJECTIVES.values():
        for rule in objective.all_rules:
            warm_up(objective.name, rule)
    exercise_results()


def _help(objective: str, rule: str) -> None:
    def end_with_parent() -> None:
        sys.stdin.read()
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    calls = begin_rehearsal()
    with contextlib.suppress(Exception):  # Whatever is missed here, the parent compiles.
        load_kernels(objective, rule)
    for kernel, types in reversed(list(calls)):
        kernel.compile(types)


if __name__ == "__main__":
    if sys.argv[1:]:
        _help(*sys.argv[1:])
    else:
        _compile_all()
