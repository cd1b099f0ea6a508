"""What users stored with a release still opens. Never write the files in tests/stored again."""

import shutil
from pathlib import Path

import pytest

import evenflow
from tests.support.instances import EXAMPLES, ROOT

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("objective", ["congestion", "equilibrium", "delivery", "fair", "admission"])
def test_a_stored_result_opens_whole_verifies_and_starts_a_run(objective, tmp_path):
    stored, ring = STORED / f"format-1-{objective}", evenflow.read(EXAMPLES / "ring.json")
    result = evenflow.load(stored)
    assert result.paths("north", "east")
    result.save(tmp_path)
    assert [
        file.name for file in stored.iterdir() if (tmp_path / file.name).read_bytes() != file.read_bytes()
    ] == []
    assert evenflow.verify(ring, stored).problems == []
    again = objective if objective in ("equilibrium", "fair") else "congestion"
    assert evenflow.solve(ring, again, warm_start=stored).status == "converged"


def test_a_stored_log_resumes(tmp_path):
    log = Path(shutil.copy(STORED / "admission-format-1.log", tmp_path))
    result = evenflow.solve(
        evenflow.read(EXAMPLES / "links.csv", undirected=True), "admission", rule="strict", log=log
    )
    assert [row["routed"] > 0 for row in result.commodities()] == [
        True,
        False,
        True,
        False,
        True,
        False,
        False,
    ]
    assert log.read_bytes() == (STORED / "admission-format-1.log").read_bytes()
