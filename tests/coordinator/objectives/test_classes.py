"""Vehicle classes and delay functions."""

import io
import json
import random

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import evenflow
from tests.flowmodel.test_cases import CASES, solved
from tests.support.checker import rows
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, data, random_graph
from tests.support.roads import PUBLISHED, city, random_roads, relative_gap
from tests.support.runs import on_threads

seeds = st.integers(0, 10**6)
CASE = CASES / "multiclass"
CLASSES = pd.DataFrame(
    {"class": ["car", "van", "truck"], "pce": [1, 1.5, 2.5], "toll_factor": [2, 0.5, 0.1]}
    | {"distance_factor": [0, 0, 0.7], "uses": [None, "van", "truck"]}
)


def town():
    return evenflow.read(EXAMPLES / "town", classes=EXAMPLES / "town-classes.csv")


def test_the_reference_case(tmp_path):
    table = f"class,pce,value_of_time,demands\ncar,1,0.5,{CASE}/car.csv\n"
    (tmp_path / "classes.csv").write_text(f"{table}truck,2.5,2,{CASE}/truck.csv\n")
    options = ("--classes", tmp_path / "classes.csv", "--objective", "equilibrium", "--gap", 1e-10)
    assert cli_json("solve", CASE / "links.csv", *options, "--out", tmp_path / "out")[
        "value"
    ] == pytest.approx(27130.6157, abs=1e-4)
    assert "--classes" in cli("verify", CASE / "links.csv", "--result", tmp_path / "out").stdout
    both = evenflow.load(tmp_path / "out")
    assert both.table("links")["flow_truck"] == pytest.approx([300, 300, 0, 0, 0], abs=1e-3)
    assert both.table("links")["flow_car"] == pytest.approx([426.305, 426.305, 973.695, 973.695, 0], abs=1e-3)
    assert both.table("commodities")["cost"] == pytest.approx([15.9501, 12.9501], abs=1e-4)
    assert sum(path.flow for path in both.paths(1, 2)) == pytest.approx(1700)
    conical = pd.read_csv(CASE / "links.csv").assign(b=4, power=7 / 6, toll=0)
    result = solved(evenflow.read(conical, {(1, 2): 2150}, latency="conical"), "equilibrium", gap=1e-10)
    assert result.table("links")["flow"] == pytest.approx([1289.626, 1289.626, 860.374, 860.374, 0], abs=1e-3)


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_two_identical_classes_give_the_flows_of_one(name):
    one = solved(problem := city(name), "equilibrium", gap=1e-10)
    trips = pd.DataFrame(one.table("commodities"))[["source", "target", "demand"]]
    parts = [
        trips.assign(demand=trips["demand"] * share, **{"class": at})
        for at, share in (("a", 0.3), ("b", 0.7))
    ]
    two = solved(evenflow.read(data("tntp", f"{name}_net.tntp"), pd.concat(parts)), "equilibrium", gap=1e-10)
    assert two.value == pytest.approx(PUBLISHED[name], rel=1e-9)
    flow = one.table("links")["flow"]
    assert two.table("links")["flow"] == pytest.approx(flow, abs=2e-3 * flow.mean())
    assert len(two.commodities()) == 2 * len(problem._model.demands)


def test_each_trips_file_brings_its_own_factors():
    files = [str(data("tntp", f"Anaheim2_trips{number}.tntp")) for number in (1, 2)]
    classes = pd.DataFrame({"class": ["first", "second"], "demands": files})
    found = {}
    for factor in (None, 0.5):
        problem = evenflow.read(data("tntp", "Anaheim2_net.tntp"), classes=classes, distance_factor=factor)
        listed = solved(problem, "equilibrium", gap=1e-8).summary["classes"]
        assert [row["trips"] for row in listed] == pytest.approx([104_694.4, 6000])
        found[factor] = [row["distance_factor"] for row in listed]
    assert found == {None: [0, 2], 0.5: [0.5, 0.5]}


def classed(seed):
    """A ring that all may use, with chords that only some may."""
    (graph, pairs), draw = random_graph(seed), random.Random(seed)
    links = pd.DataFrame(
        (tail, head, link["capacity"], link["weight"], draw.choice([0, 0, 2]), draw.randint(1, 3), uses)
        for tail, head, key, link in graph.edges(keys=True, data=True)
        for uses in [
            "all"
            if key == 0 and (head - tail) % 8 in (1, 7)
            else draw.choice(["car", "truck", "car;van", ""])
        ]
    )
    links.columns = ["source", "target", "capacity", "free_flow_time", "toll", "length", "allowed_uses"]
    trips = [
        (*pair, name, amount * draw.random()) for pair, amount in pairs.items() for name in CLASSES["class"]
    ]
    return links, pd.DataFrame(trips, columns=["source", "target", "class", "trips"])


def gap_by_networkx(links, result, marginal):
    outcome, loads = result._outcome, np.zeros(len(links))
    classes = CLASSES.set_index("class").loc[list(outcome.problem.demands.classes)]
    for commodity, flow, route in rows(outcome.paths):
        loads[route] += flow * classes["pce"].iloc[commodity]
    time = links["free_flow_time"] * (1 + 0.15 * (5 if marginal else 1) * (loads / links["capacity"]) ** 4)
    paid = least = 0.0
    for commodity, (name, own) in enumerate(classes.iterrows()):
        cost = time + own["toll_factor"] * links["toll"] + own["distance_factor"] * links["length"]
        cost[~links["allowed_uses"].map(lambda cell, name=name: cell in ("", "all") or name in cell)] = np.inf
        graph = nx.from_pandas_edgelist(
            links.assign(cost=cost), edge_attr="cost", create_using=nx.MultiDiGraph
        )
        distance = nx.dijkstra_path_length(graph, *map(int, outcome.problem.pair(commodity)), "cost")
        least += own["pce"] * outcome.problem.demands.amount[commodity] * distance
        paid += own["pce"] * sum(
            flow * cost[route].sum() for at, flow, route in rows(outcome.paths) if at == commodity
        )
    return 1 - least / paid


@settings(max_examples=6)
@given(seeds, st.sampled_from(["equilibrium", "system-optimum"]), st.sampled_from([1, 4, 7]))
def test_each_class_takes_its_own_cheapest_allowed_paths(seed, objective, actors):
    links, trips = classed(seed)
    gap = 1e-7 if actors == 1 else 1e-5
    result = solved(evenflow.read(links, trips, classes=CLASSES), objective, gap=gap, actors=actors)
    assert gap_by_networkx(links, result, objective != "equilibrium") == pytest.approx(result.gap, abs=1e-10)


def test_limits_on_paths_and_studies_keep_to_the_classes(tmp_path):
    links, trips = classed(5)
    problem = evenflow.read(links, trips, classes=CLASSES)
    free = solved(problem, "equilibrium", gap=1e-8, price_of_anarchy=True)
    assert free.summary["price_of_anarchy"] >= 1
    for limits in ({"k_paths": 2}, {"max_hops": 4}):
        assert solved(problem, "equilibrium", gap=1e-8, **limits).value >= free.bound
    steps = evenflow.replay(problem, [trips, trips.assign(trips=trips["trips"] * 2)], "equilibrium", gap=1e-8)
    assert steps.rows[0]["value"] == pytest.approx(free.value)
    study = evenflow.failures(problem, "equilibrium", gap=1e-8)
    assert min(row["value"] for row in study.rows) >= free.bound
    study.save(tmp_path)
    assert evenflow.verify(problem, tmp_path).problems == []


def heal(run, problem):
    before = run.wait(120)
    run.inflict("kill", share=1)
    run.inflict("corrupt", share=1)
    run.set_demand(1, 6, 90, "truck")
    run.set_demand(1, 2, 10, "truck")
    run.set_capacity("north-bridge", 0)
    after = run.wait(120)
    assert (before.status, after.status) == ("converged", "converged")
    assert after.summary["classes"][1]["trips"] == pytest.approx(before.summary["classes"][1]["trips"] + 60)
    links = pd.DataFrame(after.table("links")).groupby("id")["flow_truck"].sum()
    assert (links["old-bridge"], links["south-bridge"]) == (0, pytest.approx(270))
    assert evenflow.verify(problem, after).problems == []


def test_classes_heal_on_threads():
    with on_threads(town(), "system-optimum", gap=1e-8, actors=6) as run:
        heal(run, town())


@pytest.mark.usefixtures("ray")
def test_classes_heal_on_ray():
    with evenflow.launch(town(), "equilibrium", gap=1e-8) as run:
        heal(run, town())


def test_matrices_of_one_omx_file_and_letters_for_modes(tmp_path):
    (tmp_path / "links.csv").write_text(
        "a_node,b_node,capacity,t0,modes\n1,2,1e6,1,c\n1,2,1e6,2,tw\n1,2,1e6,3,ct\n"
    )
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/cars"], file["data/trucks"] = np.array([[0, 4.0], [0, 0]]), np.array([[0, 3.0], [0, 0]])
    (tmp_path / "classes.csv").write_text(
        'class,uses,demands\ncar,,trips.omx:cars\n"big, slow",t,trips.omx:trucks\n'
    )
    problem = evenflow.read(tmp_path / "links.csv", classes=tmp_path / "classes.csv", scale=2)
    solved(problem, "equilibrium").save(tmp_path / "out")
    links = evenflow.load(tmp_path / "out").table("links")
    assert (list(links["flow_car"]), list(links["flow_big, slow"])) == ([8, 0, 0], [0, 6, 0])


@pytest.mark.parametrize(
    ("classes", "trips", "message"),
    [
        ("class,pce\ncar,0\n", "", "line 2: pce"),
        ("class\ncar\ncar\n", "", 'line 3: class "car" is empty or listed twice'),
        ("class,value_of_time,toll_factor\ncar,1,1\n", "", "line 2: value_of_time and toll_factor"),
        ("class,uses\ncar,auto\n", "", 'line 2: uses "auto" has nothing to match'),
        ("class,demands\ncar,\nvan,absent.csv\n", "", "line 3: absent.csv"),
        ("class\ncar\nvan\n", "", "has no class column"),
        ("class\ncar\n", "from,to,class,trips\n1,2,cars,5\n", 'class "cars" is not in .*"car"'),
        ("class,pce\ncar,2\n", "from,to,class,pce,trips\n1,2,car,3,5\n", "a pce of 3"),
        (None, "from,to,class,pce,trips\n1,2,car,3,5\n3,2,car,2,5\n", "a pce of 2 and of 3"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(classes, trips, message):
    files = CASE / "links.csv", io.StringIO(trips or "from,to,trips\n1,2,5\n")
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(evenflow.read(*files, classes=classes and io.StringIO(classes)), "equilibrium")


def test_only_descent_takes_classes():
    with pytest.raises(evenflow.InputError, match="--classes is not an option of --objective congestion"):
        evenflow.solve(town())
    with pytest.raises(evenflow.InputError, match="--rule descent"):
        evenflow.solve(town(), "equilibrium", rule="sampling")


def test_verify_rejects_tampered_classes(tmp_path):
    result = solved(town(), "equilibrium")
    for key in ("pce", "toll_factor", "trips", "total_cost", "total_time"):
        result.save(tmp_path)
        summary = result.summary
        summary["classes"][1][key] *= 1.01
        (tmp_path / "summary.json").write_text(json.dumps(summary))
        assert key in evenflow.verify(town(), tmp_path).problems[0]
    classes = pd.read_csv(EXAMPLES / "town-classes.csv").assign(
        demands=[None, str(EXAMPLES / "town-trucks.csv")]
    )
    unbanned = solved(evenflow.read(EXAMPLES / "town", classes=classes.assign(uses="car")), "equilibrium")
    assert "may not use" in evenflow.verify(town(), unbanned).problems[0]


@settings(max_examples=40)
@given(seeds, st.sampled_from(["equilibrium", "system-optimum"]), st.just(1))
@example(4, "system-optimum", 2)  # Links with no free-flow time form a cycle.
def test_delay_functions_link_by_link(seed, objective, actors):
    graph, demands, problem = random_roads(seed, "bca2")
    result = solved(problem, objective, gap=1e-8, actors=actors)
    loads, links = result.table("links")["flow"], [link for *_, link in graph.edges(data=True)]
    selfish, capacity = objective == "equilibrium", result.table("links")["capacity"]
    total = sum(
        quad(link["time"], 0, x, points=[min(c, x)])[0] if selfish else x * link["time"](x)
        for link, x, c in zip(links, loads, capacity, strict=True)
    )
    assert result.value == pytest.approx(total + 0.5 * loads @ [link["toll"] for link in links], rel=1e-7)
    if selfish or not np.isclose(loads, capacity, rtol=2e-3).any():
        assert relative_gap(graph, demands, result._outcome.paths, not selfish) < 1e-6


def test_the_optimum_can_leave_a_bpr2_link_just_full():
    """At capacity the marginal time of the first link jumps from 3 to 4, and the second takes 3.5."""
    links = "from,to,capacity,t0,b,power,latency_function\n1,2,10,1,1,1,bpr2\n1,2,10,3.5,0,1,bpr\n"
    result = solved(evenflow.read(io.StringIO(links), {(1, 2): 30}), "system-optimum", gap=1e-9)
    assert result.bound <= 10 * 2 + 20 * 3.5 <= result.value <= result.bound * (1 + 1e-4)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("conical,0.15,1", "b .alpha. of 1 or less"),
        ("akcelik,,", "no length"),
        ("inrets,,", '"inrets" is unknown'),
    ],
)
def test_a_function_without_sound_parameters_is_refused(row, message):
    links = io.StringIO(f"from,to,capacity,t0,latency_function,alpha,length\n1,2,10,1,{row}\n")
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(evenflow.read(links, {(1, 2): 5}), "equilibrium")
