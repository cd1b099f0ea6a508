"""Kernels: when they are interpreted, and the cache of the compiled ones."""

import os
import subprocess
import sys

import pytest

from flowmodel.compiled import MOST_WORK
from tests.support.commands import python

HEADER = "from flowmodel.compiled import kernel\n"
CALL = """
    import caller
    from flowmodel.compiled import activity, compiling
    with compiling():
        print(caller.outside(), activity.compiled > 0)
"""


@pytest.fixture
def call(tmp_path):
    """Call a kernel in a fresh process. It prints the answer, and whether it had to compile."""
    (tmp_path / "caller.py").write_text(f"{HEADER}@kernel\ndef outside():\n    return 7\n")
    places = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    env = os.environ | places | {"PYTHONDONTWRITEBYTECODE": "1"}
    return lambda code=CALL: python(code, cwd=tmp_path, env=env).strip()


@pytest.mark.parametrize(
    ("use", "definition"),
    [
        ("callee.inside()", HEADER + "@kernel\ndef inside():\n    return {}\n"),
        ("callee.inside()", HEADER + "@kernel\ndef inside():\n    return (0, 1, 2)[{}:][0]\n"),
        ("ANSWER", "ANSWER = {}\n"),
        ("callee.TABLE[0]", "import numpy\nTABLE = numpy.array([{}])\n"),
    ],
)
def test_a_cached_kernel_follows_a_change_in_another_file(use, definition, call, tmp_path):
    caller = f"import callee\nfrom callee import *\n@kernel\ndef outside():\n    return {use}\n"
    (tmp_path / "caller.py").write_text(HEADER + caller)
    for answer, printed in ((1, "1 True"), (1, "1 False"), (2, "2 True")):
        (tmp_path / "callee.py").write_text(definition.format(answer))
        assert call() == printed
    assert len(list(tmp_path.glob("__pycache__/caller.*.nbc"))) == 1


def test_a_damaged_file_is_compiled_again(call, tmp_path):
    call()
    (cached,) = tmp_path.glob("__pycache__/*.nbc")
    for damage in (b"", cached.read_bytes()[:-9] + bytes(9)):
        cached.write_bytes(damage)
        assert call() == "7 True"
    assert call() == "7 False"


def test_folders_that_cannot_be_written_are_passed_over(call, tmp_path):
    """A file in a folder's place stops even the superuser."""
    for blocked in ("__pycache__", "cache"):
        (tmp_path / blocked).touch()
    assert [call(), call()] == ["7 True", "7 False"]
    (tmp_path / f"evenflow-{os.getuid()}-kernels").chmod(0o777)
    assert [call(), call()] == ["7 True", "7 True"]


def test_kernels_run_uncached_with_a_warning_if_numba_changes(call, tmp_path):
    code = f"from numba.core.compiler import CompileResult; del CompileResult._reduce\nif 1:{CALL}"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "7 True\n"
    assert "cannot keep its compiled kernels" in done.stderr


SUMS = """
import math
@kernel
def add(total, value):
    return total + value
@kernel
def summed(values):
    total = 0.0
    for value in values:
        total = add(total, value)
    return total
@kernel
def overflows(values):
    values[0] += 1
    return math.exp(1000 * values[0])
"""
PRELUDE = "import numpy; from caller import *; from flowmodel.compiled import activity, MOST_WORK; "


def test_a_kernel_is_interpreted_until_large_arguments_have_compiled_it(call, tmp_path):
    (tmp_path / "caller.py").write_text(HEADER + SUMS)
    code = PRELUDE + "print(summed(numpy.ones({})), activity.interpreted, activity.compiled)"
    assert call(code.format(3)) == "3.0 1 0"
    assert call(code.format("MOST_WORK + 1")) == f"{MOST_WORK + 1.0} 0 2"
    assert call(code.format(3)) == "3.0 0 0"


def test_what_python_cannot_work_out_is_done_again_in_machine_code(call, tmp_path):
    (tmp_path / "caller.py").write_text(HEADER + SUMS)
    assert call(PRELUDE + "print(overflows(values := numpy.ones(1)), values[0])") == "inf 2.0"
