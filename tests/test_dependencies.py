"""Each dependency at work. `make test-lowest` runs this with the lowest versions that are allowed."""

import h5py
import numpy as np
import openpyxl
import pytest

import evenflow
from flowmodel.flows.lp import least_congestion
from tests.support.commands import cli
from tests.support.instances import EXAMPLES, TOWNS, TOWNS_OPTIMUM, towns
from tests.support.pages import metrics_of, state_of


def test_the_command_line_solves_verifies_and_studies(tmp_path):
    assert "--resume" in cli("run", "--help").stdout
    cli("failures", *TOWNS, "--out", tmp_path)
    assert "Valid" in cli("verify", *TOWNS, "--result", tmp_path).stdout
    assert evenflow.load(tmp_path).plot().data
    assert least_congestion(towns()._model).value == pytest.approx(TOWNS_OPTIMUM)


def test_a_run_on_ray_heals_and_serves_its_page():
    with evenflow.launch(evenflow.read("topohub:sndlib/polska"), actors=1, dashboard=0) as run:
        run.wait(120)
        run.inflict("kill-server")
        assert run.wait(120).status == "converged"
        assert metrics_of(run)["info"] == 1
        assert state_of(run.dashboard)["timelines"]


def test_workbooks_matrices_and_graphs_are_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (("source", "target", "capacity"), (1, 2, 10)):
        book.active.append(row)
    book.save(tmp_path / "links.xlsx")
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/cars"], file["lookup/zones"] = np.array([[0, 4.0], [0, 0]]), [1, 2]
    assert evenflow.solve(evenflow.read(tmp_path / "links.xlsx", tmp_path / "trips.omx")).value == 0.4
    assert evenflow.solve(evenflow.read(EXAMPLES / "ring.json")).to_networkx().edges
