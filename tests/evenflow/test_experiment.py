"""Experiments, the table of faults, and the pace."""

import csv
import re
import shlex
import shutil

import numpy as np
import pytest

import evenflow
from coordinator.engines.ray.memory import check_memory, estimate_memory
from tests.support.commands import cli
from tests.support.instances import EXAMPLES, ROOT, TOWNS, TOWNS_OPTIMUM, towns
from tests.support.runs import on_threads
from tests.support.waiting import until

FAULTS = [{"kind": "kill", "at": 0.05}, {"kind": "wipe", "at": 0.1}]


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_every_combination_runs_and_the_tables_agree(tmp_path):
    study = evenflow.experiment(towns(), seeds=3, seed=5, actors=[2, "each"], faults=FAULTS, time_limit=100)
    assert [(row["seed"], row["actor_count"]) for row in study.rows] == [
        (s, n) for s in (5, 6, 7) for n in (2, 6)
    ]
    for row in study.rows:
        assert (row["status"], row["faults"], row["recovered"]) == ("converged", 2, 2)
        assert row["value"] == pytest.approx(TOWNS_OPTIMUM, rel=1e-3)
    study.save(tmp_path)
    faults, curves = rows_of(tmp_path / "faults.csv"), rows_of(tmp_path / "curves.csv")
    assert [(int(fault["run"]), fault["kind"]) for fault in faults] == [
        (n, f["kind"]) for n in range(6) for f in FAULTS
    ]
    for fault in faults[1::2]:  # After a wipe, every actor must route afresh.
        assert (
            int(fault["actor_count"]) <= float(fault["steps"]) <= study.rows[int(fault["run"])]["total_steps"]
        )
    assert len({fault["actors"] for fault in faults if fault["kind"] == "kill"}) > 1
    bands = np.array(
        [[float(row[f"value_{band}"] or "inf") for band in ("low", "median", "high")] for row in curves]
    )
    assert np.all(bands[:, :-1] <= bands[:, 1:])
    assert bands[-1] == pytest.approx([TOWNS_OPTIMUM] * 3, rel=1e-3)
    assert evenflow.verify(towns(), tmp_path).unchecked == [
        "metrics.csv",
        "faults.csv",
        "runs.csv",
        "curves.csv",
    ]
    evenflow.load(tmp_path).save(tmp_path / "again")
    for name in ("runs.csv", "faults.csv", "curves.csv", "report.html"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    with pytest.warns(UserWarning, match="earlier-"):
        evenflow.solve(towns()).save(tmp_path)
    assert rows_of(tmp_path / "earlier-faults.csv") == faults


@pytest.mark.large
def test_the_manuals_experiment_runs(tmp_path):
    """It runs with one seed here."""
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    page = (ROOT / "docs" / "laboratory.md").read_text()
    command = re.search(r"^evenflow (experiment .*?)\n```", page, re.MULTILINE | re.DOTALL)[1]
    shown = cli(
        *shlex.split(command.replace("\\\n", "").replace("--seeds 20", "--seeds 1")), cwd=tmp_path
    ).stdout
    runs = rows_of(tmp_path / "comparison" / "runs.csv")
    assert [run["rule"].rpartition(":")[2] for run in runs] == ["descent", "greedy", "drift", "stampede"]
    assert (runs[-1]["status"], runs[-1]["recovered"]) == ("time-limit", "0")
    assert "cold start" in shown


def test_random_faults_go_on_until_the_time_limit():
    """A run that ended at its first convergence would end long before the limit."""
    study = evenflow.experiment(towns(), seeds=1, chaos=5, time_limit=1.5)
    assert study.rows[0]["faults"] > 0
    assert study._outcome.summary["seconds"]["total"] >= 1.5


@pytest.mark.usefixtures("ray")
def test_on_ray_a_killed_actor_stays_dead_for_its_time():
    faults = [{"kind": "kill", "seconds": 1}, {"kind": "wipe", "at": 0.1}]
    study = evenflow.experiment(towns(), seeds=2, actors=2, engine="ray", faults=faults, time_limit=100)
    assert [(row["status"], row["recovered"]) for row in study.rows] == [("converged", 2)] * 2
    assert study._outcome.summary["engine"] == "ray"
    assert study._outcome.tables["faults.csv"]["recovery"][::2].min() >= 1


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"seeds": 0}, "--seeds"),
        ({"engine": "rey"}, 'did you mean "ray"'),
        ({"redis": "redis://127.0.0.1:1"}, "add --engine ray"),
        ({"speed": 2}, "--speed is not an option of descent"),
        ({"rule": ["descent", "gredy"]}, 'did you mean "greedy"'),
        ({"actors": [6, "each"]}, "comes twice"),
        ({"actors": [3, 1], "faults": [{"kind": "kill", "actor": 2}]}, "no actor 2"),
    ],
)
def test_bad_options_are_refused(options, told):
    with pytest.raises(evenflow.InputError, match=told):
        evenflow.experiment(towns(), **{"seeds": 1, **options})


def test_every_result_has_its_faults_and_spares_a_file_of_that_name(tmp_path):
    (tmp_path / "faults.csv").write_text("mine\n")
    result = evenflow.solve(towns(), faults=[{"kind": "link", "link": "mill-bridge", "capacity": 10}])
    with pytest.warns(UserWarning, match="earlier-faults.csv"):
        result.save(tmp_path)
    (row,) = rows_of(tmp_path / "faults.csv")
    assert (row["link"], float(row["recovery"])) == ("mill-bridge", result.summary["faults"][0]["recovery"])
    evenflow.solve(towns()).save(tmp_path)
    assert rows_of(tmp_path / "faults.csv") == []
    assert [file.read_text() for file in tmp_path.glob("earlier*")] == ["mine\n"]


def test_no_actor_steps_faster_than_its_pace():
    with on_threads(towns(), rule="greedy", actors=2, pace=20) as run:
        until(lambda: run._session.injector.steps.total > 20)
        steps, seconds = run._session.injector.steps.total, run._session.seconds()
    assert steps <= 2 * (20 * seconds + 1)


def test_too_many_actors_are_refused_with_the_number_that_fits():
    estimate, room = estimate_memory(10**6, forked=True), 4 * 10**9
    with pytest.raises(evenflow.InputError, match="GB are free") as error:
        check_memory(1000, estimate, room)
    most = int(re.search(r"at most (\d+)", str(error.value))[1])
    assert estimate.total(most) <= room < estimate.total(most + 1)
    check_memory(most, estimate, room)


def test_varied_options_have_columns_and_every_combination_runs(tmp_path):
    varied = "--vary", "staleness=0,3", "--vary", "max-hops=4", "--vary", "scale=1,2", "--vary", "gap=0.01"
    cli("experiment", *TOWNS, "--seeds", 2, "--actors", 3, *varied, "--out", tmp_path)
    runs = rows_of(tmp_path / "runs.csv")
    assert list(runs[0])[-4:] == ["staleness", "max_hops", "scale", "target_gap"]
    assert [(float(row["staleness"]), float(row["scale"])) for row in runs] == 2 * [
        (0, 1),
        (0, 2),
        (3, 1),
        (3, 2),
    ]
    for row in runs:
        assert float(row["value"]) == pytest.approx(TOWNS_OPTIMUM * float(row["scale"]), rel=0.01)
        assert float(row["first_converged_round"]) <= int(row["rounds"]) <= float(row["steps"])
    assert len({(row["staleness"], row["scale"]) for row in rows_of(tmp_path / "curves.csv")}) == 4
    cli("verify", *TOWNS[:2], "--result", tmp_path)


def test_a_varied_option_may_hold_text(tmp_path):
    study = evenflow.experiment(towns(), "delivery", seeds=1, actors=1, vary={"lead": [1, "any"]})
    study.save(tmp_path)
    evenflow.load(tmp_path).save(tmp_path / "again")
    assert [row["lead"] for row in rows_of(tmp_path / "again" / "runs.csv")] == ["1", "any"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary", "staleness"], "write NAME=A,B"),
        (["--vary", "stalenes=1,2"], "staleness"),
        (["--vary", "seed=1,2"], "use --seeds"),
        (["--vary", "drift=2,2.0"], "twice"),
        (["--vary", "drift=2,fast"], "fast"),
        (["--vary", "drift=2,3", "--drift", "4"], "both given and varied"),
        (["--vary", "lead=1,2"], "choose delivery"),
    ],
)
def test_what_cannot_be_varied_is_refused_before_any_run(flags, message):
    assert message in cli("experiment", *TOWNS, "--seeds", 1, *flags, code=2).stderr
