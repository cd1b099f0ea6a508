"""Matrices from counts that are made by routers in exact fractions, or by a known equilibrium."""

import json
import random
from functools import partial

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from benchmarks import estimation
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, data
from tests.support.pages import contents_of
from tests.support.routers import Routers, backbone, write_csv, write_inputs, write_policies

TOWN = (EXAMPLES / "town", "--classes", EXAMPLES / "town-classes.csv")


class Backbone:
    def __init__(self, seed, folder, policies=None):
        self.links, self.demands = backbone(seed, pairs=56)
        self.path, self.routers = (
            write_inputs(folder, self.links, self.demands)[0],
            Routers(self.links, policies=policies),
        )
        self.problem, self.loads = evenflow.read(self.path), self.routers.loads(self.demands)
        rows = [(*link[:3], load) for link, load in zip(self.links, self.loads, strict=True)]
        self.counts = pandas.DataFrame(rows, columns=["id", "source", "target", "count"])
        matrix = pandas.Series(self.demands).astype(float)
        sides = {"sent": matrix.groupby(level=0).sum(), "received": matrix.groupby(level=1).sum()}
        self.totals = pandas.DataFrame(sides).rename_axis("node").reset_index()

    def estimate(self, **options):
        found = evenflow.estimate(self.problem, self.counts, **options)
        assert (
            evenflow.verify(self.problem, found, counts=self.counts, totals=options.get("totals")).problems
            == []
        )
        return found


def matrix_of(found):
    return {(row["source"], row["target"]): row["demand"] for row in found.table("demands")}


def doubts(found):
    return [text for text in found.summary["warnings"] if text.startswith("the count ")]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([1.0, 0.6, 0.1]))
def test_routers_give_the_counts_back_from_the_estimate(tmp_path_factory, seed, steered, totals, kept):
    folder, policies = tmp_path_factory.mktemp("counts"), {("r0", "r5"): ["r3"], ("r6", "r1"): ["r2", "r7"]}
    made = Backbone(seed, folder, policies if steered else None)
    made.counts.loc[made.counts.sample(frac=1 - kept, random_state=seed).index, "count"] = np.nan
    found = made.estimate(
        totals=made.totals if totals else None, policies=write_policies(folder, policies) if steered else None
    )
    known, again = made.counts["count"].notna(), np.array(made.routers.loads(matrix_of(found)))
    assert again[known] == pytest.approx(np.array(made.loads)[known], abs=0.01 * np.mean(made.loads))
    assert [row["modelled"] for row in found.rows] == pytest.approx(again[known])
    assert min(matrix_of(found).values()) > 0
    assert not doubts(found)
    assert "Many matrices explain the same counts" in found.summary["study_text"]


def test_a_prior_that_has_only_grown_is_scaled_and_its_empty_cells_stay_empty(tmp_path):
    made = Backbone(1, tmp_path)
    few = dict(list(made.demands.items())[:30])
    made.counts["count"] = made.routers.loads(few)
    found = made.estimate(prior={pair: amount / 1.5 for pair, amount in few.items()})
    assert matrix_of(found) == pytest.approx(few, rel=1e-6)
    assert found.summary["estimate"]["moved"] == pytest.approx(0.5)
    assert evenflow.solve(found.problem).summary["offered"] == pytest.approx(sum(few.values()))


@pytest.mark.parametrize("factor", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_broken_counter_is_named_and_set_aside_despite_noise(seed, factor, tmp_path):
    made, draw = Backbone(seed, tmp_path), random.Random(seed)
    ends = [link[1:3] for link in made.links]
    broken = max((at for at in range(len(ends)) if ends.count(ends[at]) == 1), key=made.loads.__getitem__)
    made.counts = pandas.concat([made.counts, made.counts], ignore_index=True)
    made.counts["count"] *= [draw.gauss(1, 0.01) for _ in range(len(made.counts))]
    made.counts.loc[broken, "count"] *= factor
    found = made.estimate(totals=made.totals)
    (text,) = doubts(found)
    assert "{1} > {2} ({0}) was set aside".format(*made.links[broken]) in text
    assert found.rows[broken]["modelled"] == pytest.approx(made.loads[broken], rel=0.03)


def test_two_counters_that_only_contradict_each_other_are_both_named(tmp_path):
    links = write_csv(tmp_path / "l.csv", ("source", "target", "capacity"), ["ab9", "bc9", "cd9"])
    counts = write_csv(tmp_path / "c.csv", ("source", "target", "count"), ["ab2", "bc6"])
    found = evenflow.estimate(evenflow.read(links), counts, prior={("a", "c"): 3, ("c", "d"): 1})
    (text,) = doubts(found)
    assert all(words in text for words in ("a > b", "b > c", "nothing shows which is wrong"))
    assert 2 < matrix_of(found)["a", "c"] < 6


def test_a_series_with_an_idle_hour_goes_straight_into_replay(tmp_path):
    made, hours = Backbone(2, tmp_path), {"01:00": 1.0, "02:00": 0.0, "03:00": 2.0}
    rows = [(hour, at, load * factor) for hour, factor in hours.items() for at, load in enumerate(made.loads)]
    counts = write_csv(tmp_path / "c.csv", ("time", "link", "count"), rows[1:])
    cli("estimate", made.path, "--counts", counts, "--out", out := tmp_path / "out")
    cli("verify", made.path, "--result", out, "--counts", counts)
    steps = cli_json("replay", made.path, out / "demands.csv", "--routing", "igp")["rows"]
    peak = max(made.routers.utilizations(made.demands))
    assert {row["matrix"]: row["congestion"] / peak for row in steps} == pytest.approx(hours, abs=0.01)


def test_counters_have_units_and_see_the_preload(tmp_path):
    links = write_csv(tmp_path / "l.csv", ("source", "target", "capacity (Gbps)", "preload (Gbps)"), ["ab92"])
    counts = write_csv(tmp_path / "c.csv", ("source", "target", "Traffic (Mbps)"), [("a", "b", 5000)])
    (row,) = evenflow.estimate(evenflow.read(links), counts).table("demands")
    assert (row["demand"], row["demand_unit"]) == (pytest.approx(3), "Gbit/s")


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("name", ["abilene", "geant"])
def test_real_matrices_are_estimated_no_worse_than_by_tomogravity(name, noise):
    data()
    found = estimation.on_a_backbone(estimation.real_series(name)[-7:], noise, seed=1)
    ours, theirs, gravity = (
        estimation.error(found[each], found["true"]) for each in ("evenflow", "tomogravity", "gravity")
    )
    assert ours <= theirs < gravity


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_roads_fit_their_counts_and_come_nearer_on_the_other_links(name):
    found = estimation.on_roads(
        evenflow.read(*(data("tntp", f"{name}_{part}.tntp") for part in ("net", "trips"))), 1
    )
    assert found["good after"] >= 0.95
    assert found["held after"] < found["held before"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A base, and an estimate from counts of a town with half as many trucks again."""
    folder = tmp_path_factory.mktemp("town")
    cli("solve", *TOWN, "--objective", "equilibrium", "--gap", 1e-6, "--out", folder / "base")
    trips = pandas.read_csv(folder / "base" / "commodities.csv")[["source", "target", "demand", "class"]]
    trips.loc[trips["class"] == "truck", "demand"] *= 1.5
    true = evenflow.read(TOWN[0], trips, classes=pandas.read_csv(TOWN[2]).drop(columns="demands"))
    links = pandas.DataFrame(evenflow.solve(true, "equilibrium", gap=1e-6).table("links"))
    rows = [
        (row["source"], row["target"], name, row[f"flow_{name}"])
        for _, row in links[::5].iterrows()
        for name in ("car", "truck")
    ]
    counts = write_csv(folder / "counts.csv", ("source", "target", "class", "count"), rows)
    cli("estimate", *TOWN, "--objective", "equilibrium", "--counts", counts, "--out", folder / "new")
    return folder


def test_classes_are_fitted_apart_and_their_demands_go_into_solve(town):
    old, new = (pandas.read_csv(town / each / "commodities.csv") for each in ("base", "new"))
    assert old[["source", "target", "class"]].equals(new[["source", "target", "class"]])
    growth = new.groupby("class")["demand"].sum() / old.groupby("class")["demand"].sum()
    assert growth["truck"] > 1.05 * growth["car"]
    inputs = (TOWN[0], town / "new" / "demands.csv", "--classes", town / "new" / "classes.csv")
    again = cli_json("solve", *inputs, "--objective", "equilibrium", "--gap", 1e-6)
    assert again["value"] == pytest.approx(evenflow.load(town / "new").value, rel=1e-4)
    assert (
        evenflow.verify(
            evenflow.read(TOWN[0], classes=TOWN[2]), town / "new", counts=town / "counts.csv"
        ).problems
        == []
    )


def test_compare_and_the_report_take_counts(town):
    found = cli_json(
        "compare", town / "base", town / "new", "--counts", town / "counts.csv", "--out", town / "both"
    )
    rmse = next(row for row in found["totals"] if row["figure"] == "rmse")
    fit = pandas.read_csv(town / "new" / "fit.csv")
    assert rmse["a"] > rmse["b"] == pytest.approx(np.sqrt((fit["error"] ** 2).mean()))
    geh = np.sqrt(2 * fit["error"] ** 2 / (fit["count"] + fit["modelled"])).fillna(0)
    assert fit["geh"].tolist() == pytest.approx(geh.tolist())
    cli("report", town / "base", "--counts", town / "counts.csv")
    routing = contents_of(town / "base" / "report.html")["routing"]
    assert [tile[0] for tile in routing["tiles"][:2]] == ["GEH under 5", "RMSE"]
    assert len(routing["charts"][0]["data"][0]["x"]) == len(fit)


@pytest.mark.parametrize(
    ("file", "column", "complaint"),
    [
        ("demands.csv", "demand", "demand is"),
        ("fit.csv", "modelled", "is not what"),
        ("fit.csv", "count", "error is"),
    ],
)
def test_verify_finds_damage(town, file, column, complaint, tmp_path):
    evenflow.load(town / "new").save(tmp_path)
    table = pandas.read_csv(tmp_path / file)
    table.loc[2, column] += 1
    table.to_csv(tmp_path / file, index=False)
    assert (
        complaint in json.loads(cli("verify", *TOWN, "--result", tmp_path, "--json", code=1).stdout)["reason"]
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("id,count\nham-bre,5", 'line 2: no link has the id "ham-bre"; did you mean "ham-ber"'),
        ("id,count\nham-ber,-5", "line 2: count"),
        ("id,count\nham-ber,1\n,5", "line 3: the row names no link"),
        ("id,class,count\nham-ber,bus,5", 'line 2: the demands have no class "bus"'),
        ("id,speed\nham-ber,5", "count"),
    ],
)
def test_bad_counts_are_refused_by_line(text, complaint, tmp_path):
    (tmp_path / "c.csv").write_text(text)
    assert (
        complaint in cli("estimate", EXAMPLES / "backbone.csv", "--counts", tmp_path / "c.csv", code=2).stderr
    )


def test_what_is_missing_is_named():
    refused = partial(cli, code=2)
    advice = refused("solve", EXAMPLES / "backbone.csv").stderr
    assert advice.index("evenflow estimate") < advice.index("--gravity")
    roads = ("estimate", EXAMPLES / "roads.csv", "--counts", "unread.csv", "--objective")
    assert "--prior" in refused(*roads, "equilibrium").stderr
    assert "is not one of estimate" in refused(*roads, "fair").stderr
