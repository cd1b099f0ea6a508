"""A built wheel runs the main job, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.instances import ROOT, TOWNS


@pytest.mark.processes
def test_a_built_wheel_runs_the_main_job(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packages = {name.split("/")[0] for name in wheel.namelist() if ".dist-info" not in name}
    assert packages == {"evenflow", "coordinator", "agents", "billboard", "flowmodel"}
    for kernel in (path for package in packages for path in (ROOT / package).rglob("*.nb[ic]")):
        (tmp_path / "site" / kernel.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(kernel, tmp_path / "site" / kernel.relative_to(ROOT))  # Spares compiling them again.
    code = "from evenflow import cli; assert '/site/' in cli.__file__; cli.main()"
    command = [sys.executable, "-c", code, "run", *TOWNS, "--actors", "1", "--json", "--out", "out"]
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert json.loads(subprocess.check_output(command, cwd=tmp_path, env=env))["status"] == "converged"
    assert (tmp_path / "out" / "report.html").stat().st_size > 1e6
