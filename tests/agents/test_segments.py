"""The rule `segments`, judged by routers that are worked out in exact fractions."""

import json

import pytest

import evenflow
from flowmodel.results.checkpoint import read_checkpoint
from tests.support.commands import cli
from tests.support.routers import Routers, backbone, write_csv, write_inputs

LINKS, DEMANDS = backbone(11, nodes=24, chords=30, pairs=300)


def policies_of(result):
    table = result.table("policies")
    rows = zip(table["source"], table["target"], table["waypoints"], strict=True)
    return {(source, target): waypoints.split(" > ") for source, target, waypoints in rows}


def check(problem, result, down=(), segments=3):
    policies = policies_of(result)
    assert result.status in ("converged", "rested")
    assert result.value == pytest.approx(max(Routers(LINKS, down, policies=policies).utilizations(DEMANDS)))
    assert (
        result.bound <= result.value < 1.15 * result.bound < max(Routers(LINKS, down).utilizations(DEMANDS))
    )
    assert max(map(len, policies.values())) < segments
    assert evenflow.verify(problem, result).problems == []


@pytest.fixture
def problem(tmp_path):
    return evenflow.read(*write_inputs(tmp_path, LINKS, DEMANDS))


@pytest.mark.parametrize(
    ("segments", "options"), [(2, {}), (5, {"actors": 3, "staleness": 1, "activity": 0.7})]
)
def test_each_demand_has_one_list_and_the_congestion_comes_near_the_bound(segments, options, problem):
    check(
        problem, evenflow.solve(problem, rule="segments", max_segments=segments, **options), segments=segments
    )


def test_one_actor_repeats_itself_and_a_warm_start_begins_from_the_policies(problem):
    first, second = (evenflow.solve(problem, rule="segments", seed=2) for _ in range(2))
    assert policies_of(first) == policies_of(second)
    warm = evenflow.solve(problem, rule="segments", warm_start=first)
    assert warm.table("metrics")["value"][0] == pytest.approx(first.value)


def test_a_result_that_rests_short_of_the_bound_is_no_error_and_says_why(tmp_path):
    rows = [("a", "b", 10), ("a", "c", 10), ("c", "b", 10)]
    files = (
        write_csv(tmp_path / "n.csv", ("source", "target", "capacity"), rows),
        write_csv(tmp_path / "m.csv", ("source", "target", "demand"), [("a", "b", 8)]),
    )
    assert (
        "lets a demand split freely"
        in cli("solve", *files, "--rule", "segments", "--out", tmp_path / "out").stdout
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["status"], summary["value"], summary["bound"]) == (
        "rested",
        0.8,
        pytest.approx(0.4, rel=1e-3),
    )
    assert evenflow.verify(evenflow.read(*files), tmp_path / "out")
    write_csv(tmp_path / "out/policies.csv", ("source", "target", "waypoints"), [("a", "b", "c")])
    assert "and the policies give" in evenflow.verify(evenflow.read(*files), tmp_path / "out").problems[0]


@pytest.mark.parametrize("options", [{"k_paths": 2}, {"max_paths": 2}, {"max_stretch": 2}])
def test_limits_that_it_cannot_keep_are_refused(options, problem):
    with pytest.raises(evenflow.InputError, match="segments"):
        evenflow.solve(problem, rule="segments", **options)


@pytest.mark.usefixtures("ray")
@pytest.mark.parametrize("actors", [2, pytest.param(16, marks=pytest.mark.large)])
def test_on_ray_it_heals_from_kills_a_wipe_and_a_failed_link_and_saves_its_policies(
    actors, problem, tmp_path
):
    with evenflow.launch(problem, rule="segments", actors=actors, out=tmp_path / "out") as run:
        run.inflict("kill", share=0.5)
        check(problem, run.wait(600))
        run.inflict("wipe")
        run.inflict("kill", share=0.5)
        check(problem, run.wait(600))
        run.set_capacity("c30", 0)
        check(problem, healed := run.wait(600), ["c30"])
        run.stop()
    assert all(seconds > 0 for seconds in healed.table("faults")["recovery"])
    saved = read_checkpoint(tmp_path / "out").routing.policies.listed()
    assert len(saved) == len(policies_of(healed))
