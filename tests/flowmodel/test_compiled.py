"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pytest

from tests.support.commands import python

HEADER = "from flowmodel.compiled import kernel\n"
CALL = "import caller; from flowmodel.compiled import has_compiled; print(caller.outside(), has_compiled())"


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
    code = f"from numba.core.compiler import CompileResult; del CompileResult._reduce; {CALL}"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "7 True\n"
    assert "cannot keep its compiled kernels" in done.stderr


def test_a_rehearsal_finds_the_very_forms_that_a_real_run_compiles():
    code = """
        from flowmodel.compiled import begin_rehearsal, has_compiled
        calls = begin_rehearsal()
        from coordinator.engines.exercise import exercise
        exercise("congestion", "descent")
        for kernel, types in calls:
            kernel.compile(types)
        print(len(calls) > 10, has_compiled())
    """
    assert python(code) == "True False\n"
