import subprocess
import sys

HEADER = "from flowmodel.compiled import kernel\n"


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    caller = "from callee import inside\n@kernel\ndef outside():\n    return inside()\n"
    (tmp_path / "caller.py").write_text(HEADER + caller)
    for answer in ("1", "22"):
        (tmp_path / "callee.py").write_text(f"{HEADER}@kernel\ndef inside():\n    return {answer}\n")
        command = [sys.executable, "-c", "import caller; print(caller.outside())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == answer
