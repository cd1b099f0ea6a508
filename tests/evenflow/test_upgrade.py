"""Plans of upgrades, judged by HiGHS on the whole model and by routers in exact fractions."""

import json
import math
import random
from functools import partial

import networkx as nx
import pytest

import evenflow
from benchmarks.whole_mip import Cable, cheapest
from evenflow.studies.upgrade import routers
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, data
from tests.support.routers import Routers, backbone, write_csv, write_inputs, write_policies

SEEDS = [pytest.param(seed, marks=[pytest.mark.large] * (seed >= 8)) for seed in range(50)]
DAY = (EXAMPLES / "backbone.csv", EXAMPLES / "backbone-day.csv", "--undirected")
MODULES = ([(10, 1)], [(10, 1), (40, 3)], [(2.5, 1), (10, 2.5), (25, 5.5)])


class Generated:
    """A tree with chords, some not built, some preloaded and some dearer, and one or two matrices."""

    def __init__(self, seed, folder):
        draw, names = random.Random(seed), "abcdefg"[: 5 + seed % 3]
        ends = [(names[at], draw.choice(names[:at])) for at in range(1, len(names))]
        ends += [tuple(draw.sample(names, 2)) for _ in range(3 + seed % 2)]
        self.shared, self.limit, modules = seed % 4 == 1, draw.choice([1, 0.8]), MODULES[seed % 3]
        rows = [(*pair, draw.choice([0, 5, 10, 20]), draw.choice([1, 1, 1.7, 3])) for pair in ends]
        rows = [(f"c{at}", *row, draw.choice([0, 0, 3]) * bool(row[2])) for at, row in enumerate(rows)]
        self.cables = [
            Cable((a, b), capacity, [(size, cost * factor) for size, cost in modules], preload)
            for _, a, b, capacity, factor, preload in rows
        ]
        pairs = [(a, b) for a in names for b in names if a != b]
        self.matrices = [
            {pair: draw.uniform(1, 14) for pair in draw.sample(pairs, 8)} for _ in range(1 + seed % 2)
        ]
        path = write_csv(
            folder / "l.csv", ("id", "source", "target", "capacity", "module_cost", "preload"), rows
        )
        self.problem = evenflow.read(path, undirected=True)
        self.options = {"module": [f"{size}:{cost}" for size, cost in modules], "max_utilization": self.limit}

    def case(self, matrix, down):
        graph = nx.MultiGraph(each.ends for each in self.cables)
        graph.remove_edges_from(self.cables[at].ends for at in down)
        return {pair: amount for pair, amount in matrix.items() if nx.has_path(graph, *pair)}, down

    def least(self, cables, cases):
        return cheapest(cables, cases, self.shared, self.limit)[0]

    def plan(self):
        options = self.options | {"survive": "links", "shared_capacity": self.shared, "time_limit": 1e4}
        plan = evenflow.upgrade(self.problem, matrices=self.matrices, **options)
        assert evenflow.verify(self.problem, plan, matrices=self.matrices).problems == []
        return plan

    def optimum(self):
        failures = [(), *((at,) for at in range(len(self.cables)))]
        return self.least(self.cables, [self.case(each, down) for each in self.matrices for down in failures])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_is_that_of_the_whole_model_and_each_upgrade_has_its_case(seed, tmp_path):
    made = Generated(seed, tmp_path)
    plan, optimum = made.plan(), made.optimum()
    assert (plan.summary["status"], plan.value) == ("converged", pytest.approx(optimum, rel=1e-6))
    assert max(plan._outcome.metrics["bound"]) <= optimum * (1 + 1e-6)
    added = {row["id"]: row["added"] for row in plan.rows}
    for row in plan.rows[:2]:
        without = [
            each._replace(capacity=each.capacity + added.get(f"c{at}", 0) * (f"c{at}" != row["id"]))
            for at, each in enumerate(made.cables)
        ]
        down = [at for at in range(len(without)) if f"(c{at})" in row["failure"]]
        assert made.least(without, [made.case(made.matrices[int(row["matrix"])], down)]) > 0


@pytest.mark.parametrize(("seed", "most"), [(1, 30_000), (3, 0)])
def test_the_agents_route_the_cases_of_a_network_that_is_too_large_for_an_lp(
    seed, most, tmp_path, monkeypatch
):
    monkeypatch.setattr(routers, "FEW_VARIABLES", 0)
    monkeypatch.setattr(routers, "MOST_VARIABLES", most)
    made = Generated(seed, tmp_path)
    assert made.plan().value == pytest.approx(made.optimum(), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_under_the_igp_each_cable_gets_what_its_worst_case_needs(seed, tmp_path):
    links, demands = backbone(seed)
    policies = {pair: ["r3"] for pair in list(demands)[:4] if "r3" not in pair}
    problem, path = evenflow.read(*write_inputs(tmp_path, links, demands)), write_policies(tmp_path, policies)
    plan = evenflow.upgrade(problem, module=5, survive="links", policies=path, max_utilization=0.5)
    needed = dict.fromkeys((link.id for link in links), 0)
    for down in [(), *([name] for name in needed)]:
        for link, load in zip(links, Routers(links, down, (), policies).loads(demands), strict=True):
            needed[link.id] = max(needed[link.id], math.ceil((2 * load - link.capacity) / 5))
    assert {row["id"]: row["modules"] for row in plan.rows} == {name: n for name, n in needed.items() if n}
    assert plan.value == plan.bound == sum(needed.values()) > 0
    assert evenflow.verify(problem, plan).problems == []


def small(folder, rows, demands):
    header = ("source", "target", "capacity", "weight", "module_cost")
    return evenflow.read(write_csv(folder / "l.csv", header, rows), demands, undirected=True)


@pytest.mark.parametrize("routing", ["igp", "optimal"])
@pytest.mark.parametrize(("price", "built"), [(1.5, ["a-c"]), (5, ["a-b", "b-c"])])
def test_a_new_link_is_built_if_that_is_cheaper(routing, price, built, tmp_path):
    rows = [("a", "b", 10, 1, 1), ("b", "c", 10, 1, 1), ("a", "c", 0, 1, price)]
    plan = evenflow.upgrade(problem := small(tmp_path, rows, {("a", "c"): 15}), module=20, routing=routing)
    assert [row["id"] for row in plan.rows] == built
    assert evenflow.verify(problem, plan).problems == []


def test_a_failure_that_no_module_mends_is_named_and_nothing_may_be_needed(tmp_path):
    problem = small(tmp_path, [("a", "b", 10, 1, 1), ("b", "c", 10, 1, 1)], {("a", "b"): 4})
    plan = evenflow.upgrade(problem, module=10, survive="links")
    assert (plan.value, plan.gap, plan.rows) == (0, 0, [])
    assert "no module mends 1 failure, where the network falls apart and up to 4 has no path: a-b" in str(
        plan.summary["warnings"]
    )
    assert "that has a path" in plan.summary["study_text"]
    plan.save(tmp_path / "out")
    assert evenflow.verify(problem, tmp_path / "out").problems == []
    assert evenflow.report(tmp_path / "out").exists()


def test_at_the_time_limit_the_plan_fits_and_sndlib_brings_its_modules():
    problem = evenflow.read(data("sndlib", "native", "ta1.txt"))
    plan = evenflow.upgrade(problem, shared_capacity=True, time_limit=1e-3)
    assert plan.summary["status"] == "time-limit"
    assert plan.bound <= 7_518_328.2 <= plan.value
    assert evenflow.verify(problem, plan).problems == []


@pytest.fixture(scope="module")
def ordered(tmp_path_factory):
    out = tmp_path_factory.mktemp("ordered")
    options = ("--survive", "links", "--module", "100G", "--module", "40G:0.6", "--max-utilization", 0.6)
    return out, cli_json("upgrade", *DAY, *options, "--out", out)


def test_the_network_afterwards_goes_into_other_commands(ordered):
    out, found = ordered
    assert (out / "upgrades.csv").read_text().startswith("source,target,id,modules,added,cost,failure,matrix")
    assert found["value"] == pytest.approx(sum(row["cost"] for row in found["rows"]))
    before, after = (cli_json("failures", links, *DAY[1:]) for links in (DAY[0], out / "network.csv"))
    assert after["failures"]["worst_congestion"] <= 0.6 < before["failures"]["worst_congestion"]
    assert after["unit"] == before["unit"]
    assert "evenflow upgrade" in cli("failures", *DAY, "--max-utilization", 0.6).stdout
    assert (
        cli_json("upgrade", out / "network.csv", DAY[1], "--module", "1G", "--survive", "links")["value"] == 0
    )
    assert "Valid: cost 2.2, bound 2.2" in cli("verify", *DAY, "--result", out).stdout
    assert "cost 2.2" in repr(evenflow.load(out))
    assert "220%" not in cli("compare", out, out).stdout


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("upgrades.csv", "1 x 100", "1 x 50", "not offered"),
        ("upgrades.csv", ",100.0,1.0,", ",100.0,0.9,", "cost is"),
        ("network.csv", "140.0", "150.0", "capacity is"),
        ("summary.json", '"max_utilization": 0.6', '"max_utilization": 0.5', "does not fit"),
        ("summary.json", '"survive": "links"', '"survive": "nodes"', "does not list the cases"),
    ],
)
def test_verify_finds_damage(ordered, file, old, new, complaint, tmp_path):
    evenflow.load(ordered[0]).save(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert (
        complaint in json.loads(cli("verify", *DAY, "--result", tmp_path, "--json", code=1).stdout)["reason"]
    )


def test_bad_input_says_what_to_do(tmp_path):
    refused = partial(cli, "upgrade", code=2)
    assert "pass --module SIZE[:COST]" in refused(*DAY).stderr
    assert "write SIZE or SIZE:COST" in refused(*DAY, "--module", "1:2:3").stderr
    assert "the cost of --module" in refused(*DAY, "--module", "10G:free").stderr
    assert "evenflow estimate" in refused(DAY[0], "--module", "10G").stderr
    with pytest.raises(evenflow.InputError, match=r"l\.csv line 2: module_cost"):
        evenflow.upgrade(small(tmp_path, [("a", "b", 1, 1, -1)], {("a", "b"): 4}), module=1)
