import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import evenflow
from coordinator.objectives import create_rule
from coordinator.objectives.checks.result import verify
from coordinator.objectives.fair.weights import read_weights
from flowmodel.formats.restrictions import restrict_paths
from flowmodel.results.loading import Damaged
from tests.support.bench import Bench
from tests.support.commands import cli, cli_json
from tests.support.fairness import assert_fits, assert_upward_fair, check_fair
from tests.support.instances import EVERY_KIND, random_graph, repetita, towns

RULES = ["waterfill", "upward", "exact"]
SEEDS = st.integers(0, 10**6)


def crowded(seed, paths=3):
    (graph, demands), draw = random_graph(seed, commodities=14), random.Random(seed)
    weights = {pair: draw.choice([1, 1, 2, 5]) for pair in demands}
    problem = evenflow.Problem.from_networkx(graph, demands, scale=4, weights=weights)
    return restrict_paths(read_weights(problem._model), paths, None, None)


def at_rest(problem, rule, slots=1, **tuning):
    bench = Bench(problem, slots, objective="fair", rule=rule, **{"gap": 1e-4} | tuning)
    assert any(not bench.round() for _ in range(20_000))
    assert bench.assessment().holds
    return bench.certifier.result_parts(bench.assessment()).paths


def rates(result):
    return [row["routed"] for row in result.commodities()]


def on_tunnels(folder, capacities, tunnels, **options):
    graph = nx.DiGraph()
    for _, nodes in tunnels:
        nx.add_path(graph, nodes.split(), capacity=1000)
    nx.set_edge_attributes(
        graph, {tuple(ends.split()): size for ends, size in capacities.items()}, "capacity"
    )
    pairs = [(nodes.split()[0], nodes.split()[-1]) for _, nodes in tunnels]
    lines = [f"{s},{t},{n.replace(' ', ' > ')},{x}" for (s, t), (x, n) in zip(pairs, tunnels, strict=True)]
    (folder / "tunnels.csv").write_text("\n".join(["source,target,nodes,split", *lines]))
    problem = evenflow.Problem.from_networkx(graph, dict.fromkeys(pairs, 1))
    return evenflow.solve(problem, "fair", tunnels=folder / "tunnels.csv", unlimited=True, **options)


@pytest.mark.parametrize("alpha", [0, 0.2, 0.5])
def test_figure_1a_has_many_upward_fair_flows_and_one_global(alpha, tmp_path):
    long, short = alpha / (1 - alpha), (1 - 2 * alpha) / (1 - alpha)
    tunnels = [(short, "s1 A B t1"), (long, "s1 A B C t1"), (short, "s2 B C t2"), (long, "s2 A B C t2")]
    for rule, rate in (("waterfill", 1 - alpha), ("upward", 1 - alpha), ("exact", 1)):
        result = on_tunnels(tmp_path, {"A B": 1, "B C": 1}, tunnels, rule=rule, actors=1)
        check_fair(result)
        assert rates(result) == pytest.approx([rate, rate])


@pytest.mark.parametrize(("nudge", "expected"), [(0, [175, 175]), (1e-9, [500 / 3, 550 / 3])])
def test_section_4_4(nudge, expected, tmp_path):
    capacities = {"A t": 100, "B t": 50, "C t": 100, "D t": 50, "E t": 50}
    tunnels = [(1 - nudge, "r A t"), (nudge, "r B t"), (0, "r E t"), (1, "s C t"), (0, "s D t"), (0, "s E t")]
    assert rates(on_tunnels(tmp_path, capacities, tunnels, iterations=1)) == pytest.approx(expected)


@given(SEEDS, st.sampled_from(["decay", "length", "uniform", "random"]), st.booleans())
@settings(max_examples=30)
def test_waterfill_meets_claim_2_2(seed, splits, unlimited):
    problem = crowded(seed)
    assert_upward_fair(
        problem, at_rest(problem, "waterfill", splits=splits, unlimited=unlimited), 1e-4, unlimited
    )


@given(SEEDS, st.sampled_from([1, 3, 14]), st.booleans())
@settings(max_examples=10)
def test_upward_always_fits_and_never_lowers_the_smallest(seed, slots, unlimited):
    problem, draw = crowded(seed), random.Random(seed)
    bench = Bench(problem, slots, objective="fair", rule="upward", gap=1e-4, unlimited=unlimited)
    bench.round()
    pending, least = {}, 0.0
    for _ in range(150):
        slot = draw.randrange(slots)
        if proposal := pending.pop(slot, None):
            bench.steppers[slot].commit(proposal)
        else:
            pending[slot] = bench.steppers[slot].propose()
        assessment = bench.assessment()
        assert_fits(problem, bench.certifier.result_parts(assessment).paths)
        assert assessment.figures["potential"] >= least * (1 - 1e-9)
        least = assessment.figures["potential"]
    assert any(not bench.round() for _ in range(20_000))
    assert_upward_fair(problem, bench.certifier.result_parts(bench.assessment()).paths, 1e-4, unlimited)


@given(SEEDS, st.integers(1, 6))
@settings(max_examples=15)
def test_an_upward_agent_decides_from_the_links_on_its_own_tunnels(seed, rounds):
    problem = crowded(seed, paths=1)
    bench = Bench(problem, len(problem.demands), objective="fair", rule="upward")
    for _ in range(rounds):
        bench.overlapping_round()
    reading, network = bench.reading(), problem.network
    for slot, posting in reading.postings.items():
        own = np.isin(np.arange(len(network.ids)), bench.job.group(slot).tunnel_links)
        elsewhere = replace(network, capacity=np.where(own, network.capacity, network.capacity / 7))
        other = create_rule(replace(bench.job, problem=replace(problem, network=elsewhere)))
        steps = [rule.step(slot, rule.state(slot, posting), reading) for rule in (bench.rule, other)]
        assert len({update and update.posting["checksum"] for update in steps}) == 1


@given(SEEDS)
@settings(max_examples=15)
def test_with_one_path_each_all_rules_agree(seed):
    problem = crowded(seed, paths=1)
    found = [at_rest(problem, rule, 3 if rule == "upward" else 1, gap=1e-8).routed(14) for rule in RULES]
    assert found[0] == pytest.approx(found[1], rel=1e-5)
    assert found[0] == pytest.approx(found[2], rel=1e-5)


@given(SEEDS)
@settings(max_examples=8)
def test_under_exact_none_can_gain_even_if_the_smaller_reroute(seed):
    problem = crowded(seed)
    rate, tunnels, demands = at_rest(problem, "exact").routed(14), problem.tunnels, problem.demands
    supply = (tunnels.commodity == np.arange(14)[:, None]) * 1.0
    usage = np.array(
        [np.isin(range(len(problem.network.ids)), tunnels.links_of(p)) for p in range(len(supply.T))]
    ).T
    levels = rate / demands.column("weight", 1)
    for one, level in enumerate(levels):
        smaller = (levels <= level * (1 + 1e-6)) & (np.arange(14) != one)
        limits = [*problem.network.capacity, *demands.amount, *(-rate[smaller] * (1 - 1e-9))]
        most = -linprog(-supply[one], np.vstack([usage, supply, -supply[smaller]]), limits).fun
        assert most <= rate[one] * (1 + 1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_geant_at_three_times_its_demand(rule, tmp_path):
    problem = evenflow.read(*repetita("Geant2012"), scale=3)
    result = evenflow.solve(problem, "fair", rule=rule)
    check_fair(result)
    result.save(tmp_path)
    assert verify(restrict_paths(problem._model, 4, None, None), tmp_path).gap <= 1e-4


@pytest.mark.usefixtures("ray")
def test_upward_on_ray_with_kills(tmp_path):
    (tmp_path / "kills").write_text(
        'fault = [{kind = "kill", share = 0.5, at = 0.05}, {kind = "erase", at = 0.1}]'
    )
    problem = evenflow.read(*repetita("Geant2012"), scale=3)
    with evenflow.launch(problem, "fair", rule="upward", actors=2, faults=tmp_path / "kills") as run:
        result = run.wait(120)
    check_fair(result)
    assert all(fault["recovery"] for fault in result.summary["faults"])


@pytest.mark.parametrize("rule", RULES)
def test_every_fault_heals(rule, tmp_path):
    (tmp_path / "faults.toml").write_text(EVERY_KIND)
    result = evenflow.solve(towns(), "fair", rule=rule, actors=3, faults=tmp_path / "faults.toml")
    check_fair(result)
    assert result.value < result.summary["offered"]
    assert all(fault["recovery"] for fault in result.summary["faults"])


def test_weights_by_the_command_line_and_what_verify_refuses(tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity\na,c,100\nb,c,100\nd,c,100\nc,t,10\n")
    (tmp_path / "demands.csv").write_text("source,target,demand,weight\na,t,50,3\nb,t,50,\nd,t,2,1\n")
    files, out = (tmp_path / "links.csv", tmp_path / "demands.csv"), tmp_path / "out"
    assert cli_json("solve", *files, "--objective", "fair", "--out", out)["bound"] is None
    assert rates(evenflow.load(out)) == pytest.approx([6, 2, 2])
    assert "Valid: throughput 10," in cli("verify", *files, "--result", out).stdout
    ring = towns()
    early = evenflow.solve(ring, "fair", unlimited=True, iterations=1, splits="uniform")
    assert early.status == "stalled"
    early.save(out)
    model, text = restrict_paths(ring._model, 4, None, None), (out / "summary.json").read_text()
    assert verify(model, out).gap == early.gap
    for false in (early.gap * 0.99, early.gap * 1.01):
        (out / "summary.json").write_text(text.replace(repr(early.gap), repr(false)))
        with pytest.raises(Damaged, match="owed"):
            verify(model, out)
