"""Limits on delay: `max_delay` in the demands, and `--max-stretch`."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from benchmarks.delay_limits import flaws
from tests.support.commands import cli, cli_json
from tests.support.instances import TOWNS
from tests.support.routers import Routers, backbone, write_inputs

LINKS = "id,source,target,capacity,weight,delay (ms)\nfast,a,b,10,2,5\nslow,a,b,30,1,20\n"


def read(demands, links=LINKS, **options):
    return evenflow.read(io.StringIO(links), io.StringIO(demands), **options)


@pytest.mark.quick
@given(st.integers(0, 999))
@settings(max_examples=20)
def test_the_value_is_that_of_an_lp_over_the_allowed_paths(seed):
    assert flaws(seed) == []


@pytest.mark.quick
@pytest.mark.parametrize(
    ("objective", "demands", "classes"),
    [
        ("congestion", "class,max_delay\na,b,8,voice,10\na,b,12,bulk,", ["voice", "bulk"]),
        ("congestion", "max_delay \uff08us\uff09\na,b,8,10000\na,b,12,unlimited", ["within 10", ""]),
        ("cost", "class,max_delay\na,b,8,1,0.01 s\na,b,12,2,20 ms", ["within 10", "within 20"]),
        ("throughput", "class,max_delay\na,b,8,voice,10\na,b,12,bulk,", ["voice", "bulk"]),
        ("throughput", "priority,max_delay\na,b,8,2,10\na,b,11,2,\na,b,1,1,", ["2 within 10", "2", "1"]),
    ],
)
def test_classes_with_different_limits_stay_apart(objective, demands, classes):
    problem = read(f"source,target,demand,{demands}\n")
    result = evenflow.solve(problem, objective)
    assert [row["class"] for row in result.commodities()] == classes
    paths = result.table("paths")
    assert set(paths["delay"][paths["commodity"] == 0]) == {5}
    assert result.value == pytest.approx(
        {"congestion": 0.8, "cost": 28, "throughput": 20}[objective], rel=1e-3
    )
    assert evenflow.verify(problem, result).problems == []
    assert not [text for text in result.summary["warnings"] if "did not use" in text and "delay" in text]


@pytest.mark.quick
@pytest.mark.parametrize("options", [{"k_paths": 2}, {"rule": "greedy", "speed": 100}, {"max_paths": 2}])
def test_every_way_of_choosing_paths_keeps_to_the_limit(options):
    problem = read("source,target,demand\na,b,8\n")
    loose = evenflow.solve(problem)
    result = evenflow.solve(problem, max_stretch=3, warm_start=loose, **options)
    assert (result.status, result.value) == ("converged", pytest.approx(0.8))
    assert evenflow.verify(problem, result)
    assert "take longer than the limit" in evenflow.verify(problem, loose, max_stretch=3).problems[0]


@pytest.mark.quick
def test_a_limit_that_cannot_be_kept_is_refused_with_its_cause():
    with pytest.raises(
        evenflow.InputError, match="no path of a > b meets its limit of 4 ms, as its least delay is 5 ms"
    ):
        evenflow.solve(read("source,target,demand,max_delay\na,b,8,4\n"))
    assert evenflow.solve(read("source,target,demand,max_delay\na,b,8,4\n", all_paths=True)).value < 0.21
    with pytest.raises(evenflow.InputError, match=r"--max-stretch: no delay on 1 link \(slow\)"):
        evenflow.solve(read("source,target,demand\na,b,8\n", LINKS.removesuffix("20\n")), max_stretch=2)
    untimed = read("source,target,demand,max_delay\na,b,8,4\n", "source,target,capacity\na,b,9\n")
    assert "no link has a delay" in " ".join(evenflow.inspect(untimed)["warnings"])
    with pytest.raises(evenflow.InputError, match="--all-paths lifts the limits"):
        evenflow.solve(untimed)
    assert "--max-stretch: no link has a delay" in cli("solve", *TOWNS, "--max-stretch", 2, code=2).stderr


@pytest.mark.quick
def test_studies_carry_a_late_demand_and_report_it(tmp_path):
    (tmp_path / "l.csv").write_text(LINKS)
    (tmp_path / "day.csv").write_text("time,source,target,demand,max_delay\n1,a,b,8,10\n2,a,b,9,25\n")
    files, out = (tmp_path / "l.csv", tmp_path / "day.csv"), ("--out", tmp_path / "out")
    rows = cli_json("failures", *files, *out)["rows"]
    assert {row["failure"]: (row["congestion"], row["breaches"]) for row in rows} == {
        "a-b (slow)": (pytest.approx(0.9), 0),
        "a-b (fast)": (pytest.approx(0.3), 1),
    }
    late = {name: cells.tolist() for name, cells in evenflow.load(out[1]).table("breaches").items()}
    assert [late[name] for name in ("failure", "matrix", "max_delay", "delay")] == [
        ["a-b (fast)"],
        ["1"],
        [10],
        [20],
    ]
    assert [row["breaches"] for row in cli_json("replay", *files, "--routing", "igp", *out)["rows"]] == [1, 0]
    assert "Valid" in cli("verify", *files, "--result", out[1]).stdout


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(2))
def test_a_breach_under_the_igp_is_of_the_slowest_equal_cost_path(seed, tmp_path):
    links, demands = backbone(seed)
    study = evenflow.failures(
        evenflow.read(*write_inputs(tmp_path, links, demands)), routing="igp", max_stretch=1.2
    )
    listed = {(row["failure"], row["source"], row["target"]): row["delay"] for row in study.table("breaches")}
    for row in study.rows:
        down = [row["failure"].rpartition("(")[2][:-1]]
        routers, quickest = (
            Routers(links, down),
            Routers([link._replace(weight=100 * link.delay + 1) for link in links], down),
        )
        late = [pair for pair in demands if routers.delay(pair) > 1.2 * quickest.delay(pair) + 1e-9]
        assert row["breaches"] == len(late)
        for pair in late:
            assert listed.get((row["failure"], *pair), listed.get(("", *pair))) == routers.delay(pair)
    assert listed


@pytest.mark.usefixtures("ray")
def test_a_live_run_keeps_to_the_limits_as_links_fail_and_return():
    problem = read("source,target,demand,max_delay\na,b,8,10\na,b,12,\n")
    with evenflow.launch(problem, actors=2) as run:
        assert run.wait(120).value == pytest.approx(0.8, rel=1e-3)
        run.set_capacity("fast", 0)
        assert "least delay is 20 ms" in " ".join((late := run.wait(120)).summary["warnings"])
        run.set_capacity("fast", None)
        run.kill(0)
        assert (result := run.wait(120)).value == pytest.approx(0.8, rel=1e-3)
    assert [evenflow.verify(problem, each).problems for each in (late, result)] == [[], []]
