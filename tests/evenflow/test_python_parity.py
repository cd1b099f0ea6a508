"""Whatever the command line does, Python does."""

import json

import pytest

import evenflow
from evenflow.cli import app
from tests.support.checker import check
from tests.support.commands import cli, cli_json
from tests.support.instances import TOWNS, TOWNS_OPTIMUM, towns
from tests.support.runs import capacities

BY_ANOTHER_NAME = {"run": "launch", "demo": "launch"}


def test_each_command_that_is_not_for_a_live_run_is_a_function():
    commands = [
        each.callback.__name__
        for each in app.registered_commands
        if not isinstance(each.rich_help_panel, str)
    ]
    assert len(commands) >= 10
    assert all(callable(getattr(evenflow, BY_ANOTHER_NAME.get(name, name))) for name in commands)


def test_inspect_gives_what_the_command_prints():
    assert evenflow.inspect(towns(), k_paths=2) == cli_json("inspect", *TOWNS, "--k-paths", 2)
    with pytest.raises(TypeError, match='did you mean "k_paths"'):
        evenflow.inspect(towns(), kpaths=2)


def test_verify_takes_the_limits_on_paths():
    result = evenflow.solve(towns(), k_paths=1)
    assert evenflow.verify(towns(), result, k_paths=1)
    assert "bound is" in evenflow.verify(towns(), result, k_paths=3).problems[0]


def test_report_writes_the_page_again(tmp_path):
    evenflow.solve(towns()).save(tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert evenflow.report(tmp_path).read_bytes() == page


def test_compare_takes_results_and_folders_and_writes_what_the_command_does(tmp_path):
    base, busier = (
        evenflow.solve(evenflow.read(*TOWNS[:2], undirected=True, scale=scale)) for scale in (1, 2)
    )
    base.save(tmp_path / "a")
    busier.save(tmp_path / "b")
    comparison = evenflow.compare(base, tmp_path / "b")
    assert comparison.summary["totals"][0]["change"] == pytest.approx(TOWNS_OPTIMUM, rel=0.01)
    assert comparison.rows == cli_json("compare", tmp_path / "a", tmp_path / "b")["rows"]
    assert "Change" in comparison._repr_html_()
    comparison.save(tmp_path / "ours")
    cli("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "theirs")
    assert (tmp_path / "ours/compare.csv").read_bytes() == (tmp_path / "theirs/compare.csv").read_bytes()
    with pytest.raises(evenflow.InputError, match="holds a result"):
        comparison.save(tmp_path / "a")
    with pytest.raises(evenflow.InputError, match="pass a Result"):
        evenflow.compare(base, towns())


@pytest.mark.usefixtures("ray")
def test_a_launched_run_writes_its_result_and_is_resumed(tmp_path):
    with evenflow.launch(towns(), "throughput", actors=1, seed=5, out=tmp_path) as run:
        run.set_capacity("mill-bridge", 80)
        run.wait(120)
        assert run.stop().status == "converged"
    assert json.loads((tmp_path / "summary.json").read_text())["changes"][0]["capacity"] == 80
    with pytest.raises(evenflow.InputError, match="another network or other demands"):
        evenflow.launch(evenflow.read(*TOWNS[:2]), resume=tmp_path)
    with evenflow.launch(towns(), resume=tmp_path) as run:
        summary = run.wait(120).summary
        assert capacities(run, "mill-bridge") == [80, 80]
    assert (summary["objective"], summary["actors"], summary["settings"]["seed"]) == ("throughput", 1, 5)
    assert evenflow.verify(towns(), tmp_path)


@pytest.mark.usefixtures("ray")
def test_a_series_is_replayed_on_a_live_run(tmp_path):
    matrices = [{("Harbour", "Summit"): 10}, TOWNS[1]]
    study = evenflow.replay(towns(), matrices, live=True, actors=1)
    assert [row["status"] for row in study.rows] == ["converged"] * 2
    study.save(tmp_path)
    check(evenflow.load(tmp_path), TOWNS_OPTIMUM)
    assert evenflow.load(tmp_path).summary["engine"] == "ray"
    for options, message in (({"actors": 2}, "add --live"), ({"live": True, "cold": True}, "drop --cold")):
        with pytest.raises(evenflow.InputError, match=message):
            evenflow.replay(towns(), matrices, **options)
