"""A new install, whose cache holds no kernel."""

import json
import os
import signal
import subprocess
import sys

import pytest

import evenflow
from coordinator.objectives import OBJECTIVES
from tests.support.commands import marked_processes, python
from tests.support.instances import ROOT, towns
from tests.support.waiting import until

RULES = [(name, rule) for name, objective in OBJECTIVES.items() for rule in objective.rules]
OPTIONS = {
    "greedy": {"speed": 3000},
    "sampling": {"speed": 30, "gap": 0.1},
    **{rule: {"gap": 0.4} for rule in OBJECTIVES["delivery"].rules},
}
"""These rules take thousands of steps, so they aim at less here."""


@pytest.fixture
def new_install(tmp_path):
    return os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), str(tmp_path))


@pytest.mark.large
def test_every_rule_answers_a_small_problem_without_compiling_and_as_compiled_kernels_do(new_install):
    code = """
        import json, sys, tempfile, evenflow
        from coordinator.engines import kernels
        from flowmodel import compiled
        from tests.support.instances import towns

        kernels._helping.acquire()  # No other process may fill the cache.
        kernels.HELPED_SECONDS, found = float("inf"), []
        for objective, options in json.loads(sys.argv[1]):
            result = evenflow.solve(towns(), objective, **options)
            with tempfile.TemporaryDirectory() as folder:
                result.save(folder)
                found.append((result.status, evenflow.verify(towns(), folder).problems, result.value))
        print(json.dumps([compiled.activity.compiled, found]))
    """
    runs = [(objective, {"rule": rule, **OPTIONS.get(rule, {})}) for objective, rule in RULES]
    compiled, found = json.loads(python(code, json.dumps(runs), cwd=ROOT, env=new_install))
    assert compiled == 0
    for (objective, options), (status, problems, value) in zip(runs, found, strict=True):
        result = evenflow.solve(towns(), objective, **options)
        assert (status, problems) == ("converged", [])
        assert value == pytest.approx(result.value, rel=2 * (result.summary["settings"]["gap"] or 1e-9))


@pytest.mark.parametrize(
    ("options", "message", "helpers"),
    [("time_limit=100", "compiling kernels, for up to", 0), ("rule='greedy'", "in the background", 1)],
)
def test_compiling_says_so_from_python_and_ends_with_the_process(options, message, helpers, new_install):
    code = f"import evenflow; from tests.support.instances import towns; evenflow.solve(towns(), {options})"
    mark = new_install["EVENFLOW_TEST_MARK"] = new_install["TMPDIR"]
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, env=new_install, stderr=subprocess.PIPE
    ) as run:
        try:
            assert message in next(line for line in run.stderr if b"compiling" in line).decode()
            until(lambda: len(marked_processes(mark)) == 1 + helpers)
        finally:
            run.send_signal(signal.SIGKILL)
    until(lambda: not marked_processes(mark))
