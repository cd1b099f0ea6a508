"""The main job from end to end: the command line, real Ray, a real Redis server, and a killed actor."""

import pytest

from tests.support.commands import cli_json
from tests.support.instances import TOWNS, TOWNS_OPTIMUM

pytestmark = pytest.mark.quick


@pytest.mark.processes
def test_a_run_on_ray_and_redis_heals_from_a_kill_and_verifies(tmp_path):
    (tmp_path / "faults.toml").write_text('[[fault]]\nkind = "kill"\nactor = 0\n')
    summary = cli_json(
        "run", *TOWNS, "--actors", 2, "--faults", tmp_path / "faults.toml", "--out", tmp_path / "out"
    )
    assert (summary["engine"], summary["status"]) == ("ray", "converged")
    assert [(fault["kind"], fault["recovery"] > 0) for fault in summary["faults"]] == [("kill", True)]
    assert summary["bound"] * (1 - 1e-9) <= TOWNS_OPTIMUM <= summary["value"] * (1 + 1e-9)
    assert cli_json("verify", *TOWNS, "--result", tmp_path / "out")["valid"]
