"""What studies and comparisons say: of series, maintenance, risk groups, peaks, and shortest paths."""

import json
import random
import re
import tracemalloc

import numpy as np
import pytest

import evenflow
from evenflow.studies import cases, series
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES
from tests.support.routers import Link, Routers, backbone, write_csv, write_inputs

pytestmark = pytest.mark.quick
BACKBONE = (EXAMPLES / "backbone.csv", EXAMPLES / "traffic.csv", "--undirected")


def contents(folder):
    return json.loads(re.search('id="contents">(.*?)</script>', (folder / "report.html").read_text())[1])


def write_day(folder, matrices):
    rows = [
        (f"{hour:02d}:00", *pair, amount)
        for hour, matrix in enumerate(matrices)
        for pair, amount in matrix.items()
    ]
    return write_csv(folder / "day.csv", ("time", "source", "target", "demand"), rows)


def test_a_verdict_says_that_it_is_for_an_optimum_and_what_shortest_paths_do(tmp_path):
    text = cli("failures", *BACKBONE, "--out", tmp_path).stdout
    rows, worst = (evenflow.load(tmp_path).table(name) for name in ("failures", "worst"))
    counts = [int((rows[name] > 1 + 1e-9).sum()) for name in ("congestion", "ecmp")]
    assert counts[0] < counts[1]
    assert "{} overload a link if re-optimized; on shortest paths, {} do.".format(*counts) in text
    page = contents(tmp_path)
    by_name = {case["name"]: case for case in page["cases"]}
    assert max(by_name["Worst under ECMP"]["detail"]["utilization"]) == pytest.approx(rows["ecmp"].max())
    assert by_name["Worst under ECMP"]["note"].startswith(rows["failure"][rows["ecmp"].argmax()])
    assert list(by_name) == ["Worst case", "Worst under ECMP", "Intact", "Intact, ECMP"]
    upgrades = page["tables"][0]
    assert re.match(
        "Upgrades: 1 directed link beyond 100% if re-optimized, and 3 on shortest", upgrades["title"]
    )
    named = {(row[0], row[1]): row[upgrades["header"].index("ECMP's failure")] for row in upgrades["rows"]}
    for link in np.flatnonzero(worst["ecmp_utilization"] > 1):
        assert (
            named[worst["id"][link], f"{worst['source'][link]} > {worst['target'][link]}"]
            == worst["ecmp_failure"][link]
        )
    assert "40 Gbit/s" in upgrades["rows"][0]
    assert "if re-optimized, and 3 on shortest paths" in cli("solve", *BACKBONE, "--scale", 1.5).stdout


@pytest.mark.parametrize("routing", ["igp", "optimal"])
def test_a_maintenance_is_safe_in_the_quiet_hours_unless_it_leaves_a_node_on_one_cable(routing, tmp_path):
    cables = [("a", "b")] * 4 + [("b", "c")] * 2 + [("c", "stub")]
    links = [Link(f"c{at}", *way, 10, 1, 1) for at, ends in enumerate(cables) for way in (ends, ends[::-1])]
    network = write_inputs(tmp_path, links, {})[0]
    day = write_day(tmp_path, [{("a", "b"): amount, ("a", "stub"): 1} for amount in (5, 18, 25, 28, 17)])
    flags = ("--routing", routing, "--out", tmp_path / "out")
    assert "in 5 of 5 matrices" in cli("failures", network, day, *flags).stdout
    text = cli("failures", network, day, "--down", "c0", *flags).stdout
    assert "safe against one more failure in 3 of 5 matrices (00:00 to 01:00, 04:00)" in text
    assert evenflow.load(tmp_path / "out").table("matrices")["safe"].tolist() == [1, 1, 0, 0, 1]
    assert "Valid" in cli("verify", network, day, "--result", tmp_path / "out").stdout
    text = cli("failures", network, day, "--down", "c4", *flags).stdout
    assert re.search(r"in 0 of 5 matrices.*is cut off by b-c \(c5\)\.", text)


def test_batches_and_reading_again_change_nothing_and_memory_grows_only_by_rows(tmp_path, monkeypatch):
    links, demands = backbone(3, nodes=30, chords=2, pairs=800)
    problem, draw = evenflow.read(*write_inputs(tmp_path, links, demands)), np.random.default_rng(0)
    for at in range(24):
        np.save(tmp_path / f"{at}.npy", draw.random((30, 30)))
    files, groups = (
        [tmp_path / f"{at}.npy" for at in range(24)],
        write_csv(tmp_path / "g.csv", ("group", "id"), [("g", "c29")]),
    )
    whole = evenflow.failures(problem, matrices=files, groups=groups, routing="igp").table("cases")
    monkeypatch.setattr(cases, "BATCH_CELLS", 2500)
    monkeypatch.setattr(series, "KEPT_COMMODITIES", 0)
    peaks = []
    for count in (12, 24):
        tracemalloc.start()
        found = evenflow.failures(problem, matrices=files[:count], groups=groups, routing="igp").table(
            "cases"
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert [row["congestion"] for row in found] == pytest.approx(
        [row["congestion"] for row in whole], rel=1e-12
    )
    assert peaks[1] < 1.5 * peaks[0]


def test_risk_groups_come_from_the_links(tmp_path):
    rows = [
        ("ab", "a", "b", 10, "duct 1; bridge"),
        ("bc", "b", "c", 10, "bridge"),
        ("ac", "a", "c", 10, "7 8"),
    ]
    network = write_csv(
        tmp_path / "l.csv", ("id", "source", "target", "capacity", "SRLG"), [*rows, ("ac2", "a", "c", 5, "")]
    )
    demands = write_csv(tmp_path / "d.csv", ("source", "target", "demand"), [("b", "a", 2), ("a", "c", 3)])
    summary = cli_json("failures", network, demands, "--undirected", "--of", "groups", "--routing", "igp")
    found = {row["failure"]: (row["cut_off"], round(row["congestion"], 9)) for row in summary["rows"]}
    assert found == {"bridge": (2, 0.3), "duct 1": (0, 0.3), "7": (0, 0.6), "8": (0, 0.6)}
    assert [text[:26] for text in summary["warnings"]] == ["no case fails the 1 cable "]
    assert "no link has an srlg" in cli("failures", *BACKBONE, "--of", "groups", code=2).stderr


def test_a_replay_names_each_peak_and_always_shows_the_highest(tmp_path):
    (links, demands), draw = backbone(2), random.Random(2)
    matrices = [
        {pair: draw.uniform(1, 9) * (3 if hour == 4 else 1) for pair in demands} for hour in range(41)
    ]
    network, routers = write_inputs(tmp_path, links, demands)[0], Routers(links)
    flags = ("--routing", "igp", "--max-utilization", 0.3, "--out", tmp_path / "out")
    text = cli("replay", network, write_day(tmp_path, matrices), *flags).stdout
    peaks, true = (
        evenflow.load(tmp_path / "out").table("peaks"),
        np.array(list(map(routers.utilizations, matrices))),
    )
    assert peaks["peak"] == pytest.approx(true.max(axis=0))
    assert peaks["at"].tolist() == [f"{hour:02d}:00" for hour in true.argmax(axis=0)]
    assert peaks["p95"] == pytest.approx(np.percentile(true, 95, axis=0, method="inverted_cdf"))
    assert peaks["steps_over"].tolist() == (true > 0.3).sum(axis=0).tolist()
    for link, hour in enumerate(true.argmax(axis=0)):
        own = {
            " > ".join(pair): routers.loads({pair: amount})[link] for pair, amount in matrices[hour].items()
        }
        for rank, name in enumerate(sorted(own, key=own.get, reverse=True)[:3], 1):
            found = peaks[f"demand_{rank}"][link], np.nan_to_num(peaks[f"flow_{rank}"][link])
            assert found == (name * bool(own[name]), pytest.approx(own[name]))
    busiest = links[true.max(axis=0).argmax()]
    assert re.search(rf"^ +4 +04:00 +{100 * true.max():.4g}%", text, re.MULTILINE)
    assert f"on {busiest.source} > {busiest.target} ({busiest.id}) at 04:00" in text


def test_compare_sees_a_change_of_weights_and_every_case_of_two_studies(tmp_path):
    weights = write_csv(tmp_path / "w.csv", ("id", "weight"), [("lei-mun", 99)])
    for command in ("solve", "failures"):
        a, b = tmp_path / command, tmp_path / f"{command}-changed"
        before, after = (
            cli_json(command, *BACKBONE, *flags)
            for flags in (("--out", a), ("--weights", weights, "--out", b))
        )
        text = cli("compare", a, b, "--out", tmp_path / "both").stdout
        totals = {row["figure"]: row for row in evenflow.compare(a, b).summary["totals"]}
        assert totals["ecmp"]["change"] == pytest.approx(after["ecmp"] - before["ecmp"]) != 0
        assert re.search("Congestion on shortest paths.* 100% .* points", text)
        assert "-0.00%" not in text
    assert totals["worst_ecmp"]["b"] == after["failures"]["worst_ecmp"]
    comparison = evenflow.compare(a, b)
    assert {row["case"]: row["ecmp_b"] for row in comparison.summary["cases"]} == {
        row["failure"]: row["ecmp"] for row in after["rows"]
    }
    assert max(row["worst_ecmp_utilization_b"] for row in comparison.rows) == after["failures"]["worst_ecmp"]
    assert len(contents(tmp_path / "both")["routing"]["table"]["rows"]) == 9
