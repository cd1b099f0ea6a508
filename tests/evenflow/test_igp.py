"""`--routing igp`, with policies, weights and maintenance, against routers that the test works out."""

import json
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, OPTIMA, TOWNS, repetita, towns
from tests.support.routers import Link, Routers, backbone, write_csv, write_inputs, write_policies

pytestmark = pytest.mark.quick
BACKBONE = (EXAMPLES / "backbone.csv", EXAMPLES / "traffic.csv", "--undirected")
IN_REPETITA = {
    **{"Abilene": 1.2770, "Geant2012": 2.1017, "Interoute": 2.1880, "Deltacom": 1.5636, "Cogentco": 1.6349},
    **{"synth50_opt_hard": 0.9373, "synth100_opt_hard": 2.5809, "rf3257_real_hard": 1.1785},
    **{"rf6461_real_hard": 1.9488, "rf1239_real_hard": 1.2445},
}


def exactly(values):
    return pytest.approx(values, rel=1e-9, abs=1e-12)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
@settings(max_examples=10)
def test_loads_are_those_of_routers_in_every_case(tmp_path_factory, seed, steered, maintained):
    folder, draw, (links, demands) = tmp_path_factory.mktemp("igp"), random.Random(seed), backbone(seed)
    nodes = sorted({link.source for link in links})
    policies = {
        pair: draw.sample(sorted(set(nodes) - set(pair)), draw.randint(1, 2)) for pair in [*demands][:6]
    }
    policies, out = (
        policies if steered else {},
        {"down": [draw.choice(links).id], "drain": [draw.choice(nodes)]},
    )
    down, drain = out.values() if maintained else ([], [])
    problem = evenflow.read(*write_inputs(folder, links, demands), down=down, drain=drain)
    options = {"policies": write_policies(folder, policies)} if steered else {"routing": "igp"}
    result, routers = evenflow.solve(problem, **options), Routers(links, down, drain, policies)
    assert result.table("links")["flow"] == exactly(routers.loads(demands))
    assert (result.status, result.value) == ("evaluated", exactly(max(routers.utilizations(demands))))
    assert evenflow.verify(problem, result).problems == []

    matrices = [{pair: draw.randint(1, 20) for pair in draw.sample(sorted(demands), 9)} for _ in range(3)]
    study, peaks = (
        evenflow.failures(problem, matrices=matrices, **options),
        [routers.utilizations(m) for m in matrices],
    )
    cases = study.table("cases")
    assert len(cases) == 3 * len({link.id for link in links} - set(down))
    for case in cases:
        broken, matrix = [*down, case["failure"].rpartition("(")[2][:-1]], matrices[case["step"]]
        peaks.append(Routers(links, broken, drain, policies).utilizations(matrix))
        assert case["congestion"] == exactly(max(peaks[-1]))
        assert case["ecmp"] == exactly(max(Routers(links, broken, drain).utilizations(matrix)))
    assert [row["utilization"] for row in study.worst] == exactly(np.max(peaks, axis=0))
    for row in study.rows:
        worst = max(
            (case for case in cases if case["failure"] == row["failure"]), key=lambda c: c["congestion"]
        )
        assert (row["congestion"], row["matrix"]) == (worst["congestion"], worst["matrix"])


def test_the_bounds_of_a_study_hold_for_any_routing_and_are_tight_at_each_worst_matrix(tmp_path):
    links, demands = backbone(1)
    problem, draw = evenflow.read(*write_inputs(tmp_path, links, demands)), random.Random(1)
    matrices = [{pair: draw.randint(1, 20) for pair in demands} for _ in range(3)]
    today, best = (evenflow.failures(problem, matrices=matrices, routing=way) for way in ("igp", "optimal"))
    optima = {(case["failure"], case["matrix"]): case["congestion"] for case in best.table("cases")}
    assert all(
        case["bound"] <= optima[case["failure"], case["matrix"]] * (1 + 1e-9) for case in today.table("cases")
    )
    assert all(row["bound"] >= optima[row["failure"], row["matrix"]] * 0.989 for row in today.rows)
    assert [case["ecmp"] for case in best.table("cases")] == exactly(
        [c["congestion"] for c in today.table("cases")]
    )


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.large] * (at > 1)) for at, name in enumerate(IN_REPETITA)]
)
def test_repetita_has_the_same_figures(name, tmp_path):
    summary = cli_json("solve", *repetita(name), "--routing", "igp", "--out", tmp_path)
    assert (summary["status"], summary["value"]) == ("evaluated", pytest.approx(IN_REPETITA[name], abs=6e-5))
    assert summary["bound"] == pytest.approx(OPTIMA[name], rel=1.1e-3)
    assert (tmp_path / "paths.csv").read_text().partition("\n")[0].endswith("nodes,links,delay")
    assert "Valid" in cli("verify", *repetita(name), "--result", tmp_path).stdout


def test_pairs_with_thousands_of_paths_get_few_that_load_the_links_alike(tmp_path):
    ends = [(f"{a}", f"{b}") for a, b in nx.grid_2d_graph(9, 9).to_directed().edges]
    links = [Link(f"{min(a, b)}{max(a, b)}", a, b, 10, 1, 1) for a, b in ends]
    demands = {("(0, 0)", "(8, 8)"): 3, ("(0, 8)", "(8, 1)"): 2, ("(0, 0)", "(2, 2)"): 1}
    policies = {("(0, 8)", "(8, 1)"): ["(4, 4)"]}
    problem = evenflow.read(*write_inputs(tmp_path, links, demands))
    result = evenflow.solve(problem, policies=write_policies(tmp_path, policies))
    assert result.table("links")["flow"] == exactly(Routers(links, policies=policies).loads(demands))
    assert len(result.table("paths")["flow"]) < len(links)
    assert [route.split for route in result.paths("(0, 0)", "(2, 2)")] == [0.25] * 2 + [0.125] * 4
    assert evenflow.verify(problem, result).problems == []


def test_a_folder_holds_its_weights_and_policies_and_verify_notices_other_ones(tmp_path):
    weights = write_csv(tmp_path / "w.csv", ("id", "metric"), [("lei-mun", 99)])
    given, out = ("--policies", EXAMPLES / "policies.csv", "--weights", weights), tmp_path / "out"
    cli("solve", *BACKBONE, *given, "--out", out)
    assert "as policies.csv lists them" in cli("verify", *BACKBONE, "--result", out).stdout
    assert "lists them" not in cli("verify", *BACKBONE, *given, "--result", out).stdout
    again = cli_json("solve", *BACKBONE, "--policies", out / "policies.csv", "--weights", out / "links.csv")
    assert again["value"] == evenflow.load(out).value
    evenflow.load(out).save(tmp_path / "copy")
    for name in ("links.csv", "paths.csv", "policies.csv"):
        assert (out / name).read_bytes() == (tmp_path / "copy" / name).read_bytes()
    write_csv(weights, ("id", "metric"), [("lei-mun", 98)])
    assert "weight is" in cli("verify", *BACKBONE, *given, "--result", out, code=1).stderr
    write_policies(tmp_path, {("Berlin", "Frankfurt"): ["Leipzig"]}).replace(out / "policies.csv")
    assert (
        "not what shortest paths and the policies give"
        in cli("verify", *BACKBONE, "--result", out, code=1).stderr
    )


def test_the_optimum_cannot_pass_for_the_routers(tmp_path):
    cli("solve", *BACKBONE, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary |= {"status": "evaluated", "optimum": summary["value"], "steered": 0}
    for routing, flaw in (("optimal", "status"), ("igp", "not what shortest paths")):
        summary["settings"]["routing"] = routing
        (tmp_path / "summary.json").write_text(json.dumps(summary))
        assert flaw in cli("verify", *BACKBONE, "--result", tmp_path, code=1).stderr


@pytest.mark.parametrize(
    ("header", "row", "changed"),
    [
        ("link,weight", "1,7", [1]),
        ("id,weight", "ham-ber,7", [0, 1]),
        ("link,cost", "ham-ber,7", [0, 1]),
        ("source,target,weight", "Berlin,Hamburg,7", [1]),
        ("id,source,weight", "ham-ber,Hamburg,7", [0]),
    ],
)
def test_weights_name_links_in_any_way(header, row, changed, tmp_path):
    (tmp_path / "w.csv").write_text(f"{header}\n{row}\n")
    result = evenflow.solve(evenflow.read(*BACKBONE[:2], undirected=True), weights=tmp_path / "w.csv")
    assert np.flatnonzero(result.table("links")["weight"] == 7).tolist() == changed
    assert ("only one direction of 1 cable" in " ".join(result.summary["warnings"])) == (len(changed) == 1)


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--weights", "link,weight\n99,1", 'line 2: link "99" is not a whole number from 0 to 17'),
        ("--weights", "id,weight\nham-ber,-1", 'line 2: weight "-1" is negative'),
        ("--weights", "id,weight\nham-ber,1\nham-ber,2", "line 3: weight"),
        ("--weights", "source,target,weight\nBerlin,Munich,1", "line 2: no link fits"),
        (
            "--policies",
            "source,target,waypoints\nBerlin,Munich,Lepzig",
            'line 2: node "Lepzig" is not in the network; did',
        ),
        ("--policies", "source,target,waypoints\nBerlin,Munich,Leipzig\nBerlin,Munich,Cologne", "line 3"),
        ("--policies", "source,target,nodes\nBerlin,Munich,Leipzig", "waypoints"),
        ("--tunnels", "source,target,nodes\nBerlin,Frankfurt,Berlin > Leipzig > Frankfurt", "use --policies"),
    ],
)
def test_a_table_that_would_mislead_is_named(flag, text, message, tmp_path):
    (tmp_path / "table.csv").write_text(f"{text}\n")
    done = cli("solve", *BACKBONE, flag, tmp_path / "table.csv", code=0 if flag == "--tunnels" else 2)
    assert message in (done.stdout.partition("\n")[0] or done.stderr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "cost", "routing": "igp"}, "drop --objective"),
        ({"routing": "igp", "k_paths": 2}, "--k-paths does not apply"),
        ({"routing": "optimal", "policies": EXAMPLES / "policies.csv"}, "drop one"),
    ],
)
def test_options_that_contradict_the_routers_are_refused(options, message):
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(evenflow.read(*BACKBONE[:2], undirected=True), **options)


def test_a_live_run_has_no_use_for_the_igp():
    with pytest.raises(evenflow.InputError, match="use solve, failures"):
        evenflow.launch(towns(), routing="igp")


def test_maintenance_applies_to_every_command_and_takes_both_directions(tmp_path):
    flags = (*repetita("Abilene"), "--down", "edge_0", "--drain", "6_Denver")
    cli("solve", *flags, "--out", tmp_path)
    result = evenflow.load(tmp_path)
    assert np.flatnonzero(result.table("links")["capacity"] == 0).tolist() == [0, 1]
    assert not any("> 6_Denver >" in nodes for nodes in result.table("paths")["nodes"])
    assert result.summary["unroutable"] == 0
    assert "--down edge_0, --drain 6_Denver" in cli("verify", *flags[:2], "--result", tmp_path).stdout
    assert cli_json("inspect", *flags)["ecmp_congestion"] == result.summary["ecmp"]
    assert '--down: no link has the id "edge"' in cli("inspect", *flags[:2], "--down", "edge", code=2).stderr
    cut = cli("solve", *TOWNS, "--down", "bridge-summit", "--drain", "Orchard").stdout
    assert "--down or --drain takes out" in cut.partition("\n")[0]
