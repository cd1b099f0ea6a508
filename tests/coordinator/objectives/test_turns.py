"""Turns' penalties and bans."""

import io
import itertools
import math
import random

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import evenflow
from tests.support.commands import cli
from tests.support.files import said, table_rows
from tests.support.runs import on_threads

BLOCK = "from,to,free_flow_time,b\n" + "".join(
    f"{a},{b},1,0\n" for a, b in ["sx", "xn", "ne", "ef", "fx", "xw"]
)
"""Northwards through x lies a block, round which a car comes back to x from the east."""
NO_LEFT = "from,via,to,banned\ns,x,w,1\n"


def block(turns=NO_LEFT, links=BLOCK, trips="from,to,trips\ns,w,10\n", **options):
    return evenflow.read(io.StringIO(links), io.StringIO(trips), turns=io.StringIO(turns), **options)


def routes(result):
    return {row["nodes"].replace(" > ", ""): row["flow"] for row in table_rows(result, "paths")}


def generated(seed):
    """Return links whose times all rise, so that their flows are unique; trips; turns; and classes."""
    draw = random.Random(seed)
    nodes = [f"n{at}" for at in range(draw.randint(4, 9))]
    ends = [
        *itertools.pairwise([*nodes, nodes[0]]),
        *(draw.choices(nodes, k=2) for _ in range(2 * len(nodes))),
    ]
    links = pd.DataFrame(
        {"id": f"l{at}", "source": a, "target": b, "capacity": draw.uniform(2, 9), "b": 0.5}
        | {"free_flow_time": draw.uniform(1, 4), "power": draw.choice([1, 2])}
        for at, (a, b) in enumerate(ends)
    )
    classes = {"car": 1, "truck": 2} if seed % 3 == 0 else {"car": 1}
    trips = pd.DataFrame(
        {"source": a, "target": b, "demand": draw.uniform(1, 5), "class": name, "pce": pce}
        for (a, b), (name, pce) in itertools.product(
            draw.sample([*itertools.permutations(nodes, 2)], 8), classes.items()
        )
    )
    turns = {
        (first, second, name): draw.choice([math.inf, draw.uniform(0, 3)])
        for first, second in all_turns(links)
        for name in classes
        if draw.random() < 0.3
    }
    return links, trips, turns, draw.sample(nodes, seed % 2)


def all_turns(links):
    proper = links[links.source != links.target]
    return proper.merge(proper, left_on="target", right_on="source")[["id_x", "id_y"]].to_numpy().tolist()


def with_turns(links, trips, turns, zones):
    rows = [(*key, None if cost == math.inf else cost, int(cost == math.inf)) for key, cost in turns.items()]
    table = pd.DataFrame(rows, columns=["from_link", "to_link", "class", "penalty", "banned"])
    return evenflow.read(links, trips, turns=table if rows else None, drain=zones)


def expanded(links, trips, turns, zones):
    """Give every link two nodes of its own, and every turn a link for each class."""
    rows = links.assign(source=links.id + " in", target=links.id + " out").to_dict("records")
    free, classes = {"capacity": 1, "b": 0, "power": 1}, trips.drop_duplicates("class")[["class", "pce"]]
    via = dict(zip(links.id, links.target, strict=True))
    for (first, second), name in itertools.product(all_turns(links), classes["class"]):
        if (cost := turns.get((first, second, name), 0)) < math.inf and via[first] not in zones:
            rows.append(
                free
                | {"source": f"{first} out", "target": f"{second} in", "free_flow_time": cost, "modes": name}
            )
    for link in links[links.source != links.target].itertuples():
        for ends in ((f"from {link.source}", f"{link.id} in"), (f"{link.id} out", f"to {link.target}")):
            rows.append(free | {"source": ends[0], "target": ends[1], "free_flow_time": 0})
    trips = trips.assign(source="from " + trips.source, target="to " + trips.target)
    return evenflow.read(pd.DataFrame(rows), trips, classes=classes.assign(uses=classes["class"]))


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(each, marks=pytest.mark.large) for each in (50, 100, 150))]
)
def test_flows_equal_those_of_a_network_that_is_expanded_here(first):
    revisits = 0
    for seed in range(first, first + 50):
        parts, objective = generated(seed), "system-optimum" if seed % 4 == 1 else "equilibrium"
        problem = with_turns(*parts)
        ours, theirs = (evenflow.solve(each, objective, gap=1e-11) for each in (problem, expanded(*parts)))
        flows = [
            [row["flow"] for row in table_rows(each, "links")][: len(parts[0])] for each in (ours, theirs)
        ]
        assert flows[0] == pytest.approx(flows[1], abs=1e-3), seed
        for figure in ("value", "unroutable"):
            assert ours.summary[figure] == pytest.approx(theirs.summary[figure], rel=1e-9), seed
        assert evenflow.verify(problem, ours).problems == [], seed
        nodes = [row["nodes"].split(" > ") for row in table_rows(ours, "paths")]
        revisits += any(len(set(each)) < len(each) for each in nodes)
    assert revisits


@pytest.mark.quick
@pytest.mark.parametrize("rule", ["descent", "replication", "sampling"])
def test_a_banned_left_turn_sends_cars_round_the_block(rule, tmp_path):
    problem = block()
    result = evenflow.solve(problem, "equilibrium", rule=rule, skims=True, select_link="x-n")
    assert routes(result) == pytest.approx({"sxnefxw": 10})
    result.save(tmp_path)
    assert evenflow.verify(problem, tmp_path)
    turns = pd.read_csv(tmp_path / "turns.csv").set_index(["from", "to"])
    assert (tmp_path / "turns.csv").read_text().startswith("from,via,to,from_link,to_link,flow,penalty")
    assert turns.flow.to_dict() == pytest.approx(
        {("s", "n"): 10, ("s", "w"): 0, ("f", "n"): 0, ("f", "w"): 10}
    )
    assert turns.index[turns.banned == 1].tolist() == [("s", "w")]
    with h5py.File(tmp_path / "skims.omx") as file:
        assert file["data/time"][()].tolist() == [[0, 6], [np.inf, 0]]
    assert table_rows(result, "select_link")[0]["flow"] == pytest.approx(10)
    assert table_rows(evenflow.load(tmp_path), "turns") == table_rows(result, "turns")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("turns", "route", "time"),
    [
        ("from,via,to,penalty\ns,x,w,3\n", "sxw", 5),
        ("from,via,to,penalty\ns,x,w,5\n", "sxnefxw", 6),
        ("from;via;to;penalty (s)\ns;x;w;30,0\n", "sxw", 2.5),
        ("from_link,to_link,penalty\ns-x,x-w,banned\nf-x,x-w,0.5\n", "sxnefxw", 6.5),
        ("from,via,to,penalty,banned\ns,x,w,1,no\n", "sxw", 3),
    ],
)
def test_a_penalty_is_time(turns, route, time):
    result = evenflow.solve(block(turns), "equilibrium")
    assert routes(result) == {route: 10}
    assert (table_rows(result, "commodities")[0]["time"], result.summary["vehicle_time"]) == (time, 10 * time)


def test_a_row_of_one_class_overrules_a_row_of_all():
    trips = "from,to,trips,class,pce\ns,w,10,car,1\ns,w,2,truck,3\n"
    problem = block("from,via,to,penalty,class\ns,x,w,banned,truck\ns,x,w,1,\n", trips=trips)
    result = evenflow.solve(problem, "equilibrium", skims=True)
    assert routes(result) == {"sxw": 10, "sxnefxw": 2}
    assert [row["total_time"] for row in result.summary["classes"]] == [30, 12]
    left = next(row for row in table_rows(result, "turns") if (row["from"], row["to"]) == ("s", "w"))
    assert (left["penalty_car"], left["penalty_truck"], left["banned"]) == (1, None, 0)
    assert evenflow.verify(problem, result)


def test_free_u_turns_are_named():
    result = evenflow.solve(block(links=BLOCK + "n,x,1,0\n"), "equilibrium")
    assert routes(result) == {"sxnxw": 10}
    assert said(result, "traffic of 10 makes U-turns that take no time, at 1 node: n;")


@pytest.mark.parametrize(
    ("turns", "says"),
    [
        ("from,via,to,banned\ns,y,w,1\n", 'line 2: node "y" is not in the network'),
        ("from,via,to,banned\nw,x,s,1\n", 'line 2: no link leads from "w" to "x"'),
        ("from_link,to_link,banned\ns-x,n-e,1\n", 'line 2: link "n-e" does not begin where "s-x" ends'),
        ("from,via,to,banned\ns,x,w,perhaps\n", 'line 2: banned "perhaps" is unknown'),
        ("from,via,to,penalty\ns,x,w,-1\n", "is negative; if it means a ban, write banned"),
        ("from,via,to,penalty\ns,x,w,1\ns,x,w,2\n", "line 3: .* line 2 says otherwise"),
        ("from,via,to\ns,x,w\n", "add penalty, or banned"),
        ("from,to,banned\ns,w,1\n", 'no column "via"'),
        ("from,via,to,banned\ns,,w,1\ns,x,n,1\n", "line 2: the row names no turn"),
        ("from,via,to,banned,class\ns,x,w,1,bus\n", 'no class "bus"'),
    ],
)
def test_a_bad_row_is_refused(turns, says):
    with pytest.raises(evenflow.InputError, match=says):
        evenflow.solve(block(turns), "equilibrium")


def test_what_cannot_keep_to_turns_refuses_them():
    with pytest.raises(evenflow.InputError, match="--turns is not an option of --objective congestion"):
        evenflow.solve(block())
    with pytest.raises(evenflow.InputError, match="--turns needs every path"):
        evenflow.solve(block(), "equilibrium", k_paths=2)


def test_verify_finds_a_banned_turn_a_needless_detour_and_a_wrong_table(tmp_path):
    free, banned = block("from,via,to,penalty\ns,x,w,0\n"), block()
    straight, round_about = (evenflow.solve(each, "equilibrium") for each in (free, banned))
    assert "make a banned turn" in evenflow.verify(banned, straight).problems[0]
    assert not evenflow.verify(free, round_about)
    round_about.save(tmp_path)
    (tmp_path / "turns.csv").write_text((tmp_path / "turns.csv").read_text().replace(",10", ",11", 1))
    assert "turns.csv line 2: flow" in evenflow.verify(banned, tmp_path).problems[0]


def gmns(folder, movements):
    pairs = ["sx", "xn", "ne", "ef", "fx", "xw"]
    (folder / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity\n"
        + "".join(f"{a}{b},{a},{b},1,1,60,1e6\n" for a, b in pairs)
    )
    (folder / "demand.csv").write_text("from_node,to_node,volume\ns,w,10\nf,n,4\n")
    (folder / "movement.csv").write_text(
        "mvmt_id,node_id,ib_link_id,ob_link_id,type,penalty,allowed_uses\n" + movements
    )
    return folder


def test_movements_that_are_not_listed_are_banned(tmp_path):
    movements = (
        "1,x,sx,xn,thru,,\n2,x,fx,xw,thru,45,\n3,x,fx,xw,thru,30,\n4,x,sx,xw,left,,bike\n5,x,zz,xw,left,,\n"
    )
    problem = evenflow.read(gmns(tmp_path, movements))
    result = evenflow.solve(problem, "equilibrium")
    assert routes(result) == {"sxnefxw": 10}
    assert table_rows(result, "commodities")[0]["time"] == pytest.approx(6.5)
    for words in (
        "those not listed are banned, which is 2 turns; --turns none",
        "banned turns cut off 1 commodity, 4 trips: f > n",
        "Every way has a banned turn",
        "left out 1 movement",
    ):
        assert said(result, words), words
    assert not any("did not use" in warning for warning in result.summary["warnings"])
    assert evenflow.verify(problem, result)
    assert evenflow.inspect(problem)["unroutable"] == 4
    allowed = evenflow.read(tmp_path, turns=io.StringIO("from,via,to,penalty\ns,x,w,0\n"))
    assert routes(evenflow.solve(allowed, "equilibrium")) == {"sxw": 10}
    assert said(evenflow.solve(problem), "only equilibrium and system optimum read it")
    assert said(evenflow.solve(problem, "equilibrium", k_paths=1), "movement.csv was left unread")


def test_a_result_that_left_the_movements_unread_verifies(tmp_path):
    (folder := tmp_path / "net").mkdir()
    unread = evenflow.solve(evenflow.read(gmns(folder, "1,x,sx,xn,thru,,\n"), turns="none"), "equilibrium")
    assert routes(unread) == {"sxw": 10, "fxn": 4}
    assert not any("movement" in warning for warning in unread.summary["warnings"])
    assert evenflow.verify(evenflow.read(folder), unread)
    assert routes(evenflow.solve(evenflow.read(gmns(folder, "")), "equilibrium")) == routes(unread)


def test_the_commands_take_turns(tmp_path):
    for name, text in (("links", BLOCK), ("turns", NO_LEFT), ("trips", "from,to,trips\ns,w,10\n")):
        (tmp_path / f"{name}.csv").write_text(text)
    inputs, road = [tmp_path / "links.csv", tmp_path / "trips.csv"], ["--objective", "equilibrium"]
    cli("solve", *inputs, *road, "--turns", tmp_path / "turns.csv", "--out", tmp_path / "after")
    assert "Valid" in cli("verify", *inputs, "--result", tmp_path / "after").stdout


def test_a_warm_start_keeps_the_allowed_paths():
    links, trips, turns, zones = generated(6)
    problem = with_turns(links, trips, turns, zones)
    cold = evenflow.solve(problem, "equilibrium", gap=1e-9)
    warm = evenflow.solve(problem, "equilibrium", gap=1e-3, warm_start=cold)
    assert warm.summary["gap"] < 1e-8
    plain = evenflow.solve(with_turns(links, trips, {}, zones), "equilibrium")
    assert evenflow.verify(problem, evenflow.solve(problem, "equilibrium", warm_start=plain))
    assert any(row["flow_change"] for row in evenflow.compare(plain, cold).rows)


def test_a_live_run_keeps_to_turns_through_changes():
    problem = block(links=BLOCK + "n,f,1,0\n")
    with on_threads(problem, "equilibrium", actors=2) as run:
        assert routes(run.wait()) == {"sxnfxw": 10}
        run.set_capacity("n-f", 0)
        run.set_demand("x", "w", 3)
        run.set_demand("s", "x", 2)
        result = run.wait()
    assert routes(result) == {"sxnefxw": 10, "xw": 3, "sx": 2}
    assert evenflow.verify(problem, result)


def test_studies_keep_to_turns():
    problem = block()
    stranded = {row["failure"]: row["stranded"] for row in evenflow.failures(problem, "equilibrium").rows}
    assert stranded["n-e"] == 10
    steps = evenflow.replay(problem, [{("s", "w"): 1}, {("s", "w"): 2}], "equilibrium").rows
    assert [row["total_cost"] for row in steps] == [6, 12]
    estimate = evenflow.estimate(problem, pd.DataFrame({"id": ["n-e"], "count": [20]}), "equilibrium")
    assert 17 < estimate.summary["offered"] <= 20
    assert evenflow.verify(problem, estimate)


def test_a_graph_takes_turns():
    graph = nx.DiGraph(["sx", "xn", "ne", "ef", "fx", "xw"])
    turns = pd.DataFrame({"from": ["s"], "via": ["x"], "to": ["w"], "banned": [True]})
    problem = evenflow.Problem.from_networkx(graph, {("s", "w"): 1}, turns=turns)
    assert routes(evenflow.solve(problem, "equilibrium")) == {"sxnefxw": 1}
