"""Matrices, series and zones, and the results that look like misreadings."""

import io
import json
import re

import h5py
import numpy as np
import pandas as pd
import pytest

import evenflow
from tests.support.commands import cli
from tests.support.files import demands_of, read, said

pytestmark = pytest.mark.quick
NAMED = "from,to,capacity\nA,B,10\nB,C,10\nC,A,10\n"
NUMBERED = "from,to,capacity\n1,2,10\n2,3,10\n3,1,10\n"
STAR = "from,to,capacity,direction\n" + "".join(f"{node},9,10,0\n" for node in (5, 6, 7, 8))
ZONES = "node_id,zone_id\n5,30\n6,10\n7,20\n8,\n9,0\n"
MATRIX = [[0, 1, 2], [3, 0, 4], [5, 6, 0]]


def expected(names):
    return {(a, b): MATRIX[i][j] for i, a in enumerate(names) for j, b in enumerate(names) if i != j}


def omx(matrices, lookups):
    with h5py.File(out := io.BytesIO(), "w") as file:
        for group, datasets in (("data", matrices), ("lookup", lookups)):
            for name, values in datasets.items():
                file[f"{group}/{name}"] = values
    return out.getvalue()


@pytest.mark.parametrize(("links", "names"), [(NAMED, "ABC"), (NUMBERED, "123")])
@pytest.mark.parametrize(
    "layout",
    [
        "0,1,2|3,0,4|5,6,0",
        ",1,2|3,,4|5,6,",
        "0 1 2 3 0 4 5 6 0",
        ",a,b,c|a,0,1,2|b,3,0,4|c,5,6,0",
        "from\\to;c;a;b|b;4;3;-|a;2;-;1|c;-;5;6",
        "a b c|a 0 1 2|b 3 0 4|c 5 6 0",
        "a,b,c|0,1,2|3,0,4|5,6,0",
        "a,0,1,2|b,3,0,4|c,5,6,0",
        ",a,b,c,Total|a,0,1,2,3|b,3,0,4,7|c,5,6,0,11|Total,8,7,6,21",
        "a,b,c,Sum|0,1,2,3|3,0,4,7|5,6,0,11",
        "0,1,2,3|3,0,4,7|5,6,0,11|8,7,6,21",
        "0,1,2,3|3,0,4,7|5,6,0,11",
        "0,a,b,c|a,0,1,2|b,3,0,4|c,5,6,0",
        "TRIPS IN JUNE,,,,|,,a,b,c|,a,0,1,2|,b,3,0,4|,c,5,6,0|# end",
    ],
)
def test_every_layout_of_a_matrix_reads_alike(links, names, layout, tmp_path):
    cells = [dict(zip("abc", names, strict=True)).get(cell, cell) for cell in re.split(r"(\W)", layout)]
    assert demands_of(read(tmp_path, links, "".join(cells).replace("|", "\n"))) == expected(names)


@pytest.mark.parametrize(
    ("links", "matrix", "message"),
    [
        (STAR, "0,7,5\n7,0,6\n5,6,0", "3 by 3 numbers, but the network has 5 nodes; label"),
        (NUMBERED + "3,4,1\n", "0,1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0", "could be labels or demands"),
        (NAMED, "A,B,C\n0,1,2\n3,0,4", "labels on one side only"),
        (NAMED, ",A,B,C\nA,0,1,2\nD,3,0,4", 'line 3: node "D"'),
    ],
)
def test_a_matrix_is_not_read_on_a_guess(links, matrix, message, tmp_path):
    with pytest.raises(evenflow.InputError, match=message):
        read(tmp_path, links, matrix)


def test_totals_that_do_not_add_up_are_warned_of(tmp_path):
    assert said(read(tmp_path, NAMED, ",A,B,Total\nA,0,1,9\nB,3,0,3"), "the totals differ")


def test_the_order_of_a_matrix_can_be_listed(tmp_path):
    (tmp_path / "order").write_text("8\n5\n7\n")
    for order in (tmp_path / "order", [8, 5, 7]):
        assert demands_of(read(tmp_path, STAR, "0,1,2\n3,0,4\n5,6,0", node_order=order)) == expected("857")
    with pytest.raises(evenflow.InputError, match=r'node_order\[2\]: "8" is listed twice'):
        read(tmp_path, STAR, "0,1,2\n3,0,4\n5,6,0", node_order=[8, 5, 8])


def test_zone_ids_stand_apart_from_node_ids_in_every_form_of_demands(tmp_path):
    ids, pairs = [10, 20, 30], expected(["10", "20", "30"])
    trips = "".join(f"Origin {a}\n{b} : {amount};\n" for (a, b), amount in pairs.items())
    frame = pd.DataFrame(MATRIX, ids, ids)
    files = [
        "o_zone_id,d_zone_id,volume\n" + "".join(f"{a},{b},{x}\n" for (a, b), x in pairs.items()),
        "<END OF METADATA>\n" + trips,
        frame.to_csv(),
        frame.to_csv(header=False, index=False),
        omx({"trips": np.array(MATRIX)[::-1, ::-1]}, {"taz": [b"30", b"20", b"10"]}),
        omx({"trips": MATRIX}, {}),
    ]
    for content in files:
        assert demands_of(read(tmp_path, STAR, content, nodes=ZONES)) == expected("675")
    totalled = frame.assign(Total=frame.sum(axis=1))
    for demands in (frame, totalled, frame.reset_index(drop=True), frame.stack(), np.array(MATRIX)):
        problem = evenflow.read(tmp_path / "links", demands, nodes=tmp_path / "nodes")
        assert demands_of(problem) == expected("675")


def test_zones_keep_their_nodes_under_fair_weights_and_in_verify(tmp_path):
    problem = read(tmp_path, STAR, "origin,destination,trips,weight\n10,30,99,1\n20,30,99,4\n", nodes=ZONES)
    (result := evenflow.solve(problem, "fair")).save(tmp_path / "out")
    assert list(result.table("commodities")["routed"]) == pytest.approx([2, 8], rel=1e-3)
    assert (
        "--nodes"
        in cli("verify", tmp_path / "links", tmp_path / "demands", "--result", tmp_path / "out").stdout
    )


@pytest.mark.parametrize(
    ("nodes", "barred"),
    [
        ("node_id,is_centroid\n5,true\n6,1\n7,0\n9,", "56"),
        ("node_id,node_type,zone_id\n5,centroid,1\n6,centroid,2\n7,signal,1\n9,,2", "56"),
        ("node_id,zone_id\n5,5\n6,6\n7,5\n8,6\n9,6", "56"),
        ("node_id,zone_id\n5,1\n6,2\n7,3\n8,4\n9,5", ""),
        ("node_id,zone_id\n5,1\n6,2\n7,1\n8,2\n9,2", ""),
    ],
)
def test_which_nodes_a_node_table_makes_centroids(nodes, barred, tmp_path):
    for options, wanted in (({}, barred), ({"through_zones": True}, "")):
        network = read(tmp_path, STAR, nodes=nodes, **options)._model.network
        assert "".join(sorted(np.array(network.nodes)[~network.through])) == wanted


def test_a_graphs_nodes_may_be_centroids(tmp_path):
    nodes = [{"id": 1, "is_centroid": True}, {"id": 2, "is_centroid": True}, {"id": 3, "lon": 7, "lat": 50}]
    graph = {"nodes": nodes, "links": [{"source": 1, "target": 3}, {"source": 2, "target": 3}]}
    problem = read(tmp_path, json.dumps(graph), gravity=2)
    assert demands_of(problem) == {("1", "2"): 1, ("2", "1"): 1}
    assert problem._model.network.position[2].tolist() == [7, 50]


@pytest.mark.parametrize(
    "nodes",
    [
        "5 7 50",
        "Node\tX\tY\t;\n5 \t7 \t \t50 \t;",
        "name;lat;lon\n5;50,0;7,0",
        "id,name,y,x\n0,5,50,7",
        "node,e,h\n5,7,50",
    ],
)
def test_coordinates_in_node_tables(nodes, tmp_path):
    assert read(tmp_path, STAR, nodes=nodes)._model.network.position[0].tolist() == [7, 50]


@pytest.mark.parametrize(
    ("demands", "options", "message"),
    [
        ("origin,destination,trips\n10,8,1", {"nodes": ZONES}, '"8" is no zone\'s id'),
        ("o_zone_id,d_zone_id,volume\n5,6,1", {"nodes": "node,zone_id\n7,5\n8,5"}, '"6" is no zone'),
        ("origin,destination,trips\n5,6,1", {"zones": 2}, "--zones 2: .* has no node 1"),
        (omx({"car": MATRIX, "truck": MATRIX}, {}), {}, r'2 matrices: "car", "truck"; say which, as .*:NAME'),
        (omx({"car": MATRIX}, {"a": [5, 6, 7], "b": [1, 2, 3]}), {}, r"2 lookups.*:car:LOOKUP"),
        (omx({"car": np.full((3, 3), np.nan)}, {}), {}, 'demand "nan" is not a number'),
        (omx({"car": MATRIX}, {})[:-99], {}, "not a whole OMX file"),
        (omx({"car": h5py.ExternalLink("other.omx", "/data/car")}, {}), {}, "no matrix under /data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_demands_that_do_not_fit_the_zones_are_refused(demands, options, message, tmp_path):
    with pytest.raises(evenflow.InputError, match=message):
        read(tmp_path, STAR, demands, **options)


def test_one_matrix_and_lookup_of_an_omx_file_can_be_chosen(tmp_path):
    (tmp_path / "od.omx").write_bytes(
        omx({"car": MATRIX, "x": np.ones((3, 3))}, {"a": [8, 5, 6], "b": [1, 2, 3]})
    )
    problem = evenflow.read(io.StringIO(STAR), f"{tmp_path}/od.omx:car:a")
    assert demands_of(problem) == expected("856")


@pytest.mark.parametrize(
    ("series", "names"),
    [
        ("step,from,to,bw\n10,A,B,6\n9,A,B,3\n9,A,B,1", ["9", "10"]),
        ("day,hour,from,to,bw\nMon,8,A,B,4\nTue,8,A,B,6", ["Mon 8", "Tue 8"]),
        ("08:00,0,4,0,0,0,0,0,0,0\n09:00,0,6,0,0,0,0,0,0,0", ["08:00", "09:00"]),
    ],
)
def test_forms_of_a_series(series, names, tmp_path):
    forms = [io.StringIO(series)] + [pd.read_csv(io.StringIO(series))] * series[0].isalpha()
    for form in forms:
        rows = evenflow.replay(read(tmp_path, NAMED), form).rows
        assert [row["matrix"] for row in rows] == list(names)
        assert [row["congestion"] for row in rows] == pytest.approx([0.4, 0.6])


def test_times_are_added_up_only_on_demand(tmp_path):
    problem = read(tmp_path, NAMED, "time,from,to,bw\n1,A,B,4\n2,A,B,6", columns={"time": ""})
    assert evenflow.solve(problem).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("links", "demands", "objective", "words"),
    [
        ("from,to,bw\nA,B,1", "B,A,1", "congestion", "Nothing was routed.*pass --undirected"),
        ("from,to,bw,status\nA,B,1,down\nB,A,1,up", "A,B,1", "fair", "Nothing was routed.*closed link"),
        ("from,to,bw\nA,B,1\nb.,C,1", "A,C,9\nA,B,1", "equilibrium", "90% of the demand.*spells each node"),
        ("from,to,bw\nA,B,1", "A,A,1", "congestion", "Nothing was routed: there is no demand"),
        ("from,to,bw\nA,B,10", "A,B,1e10", "congestion", r"1e\+09 is implausible. The capacities are"),
        ("from,to,bw\nA,B,1e10", "A,B,10", "congestion", "1e-09 is implausible. The demands are"),
        ("from,to,kap\nA,B,900", "A,B,500", "equilibrium", "Trips cost .* Every capacity is 1"),
    ],
)
def test_an_implausible_result_says_so_first(links, demands, objective, words, tmp_path):
    result = evenflow.solve(read(tmp_path, links, f"from,to,demand\n{demands}"), objective)
    assert re.search(words, result.summary["implausible"])
    assert result.summary["warnings"][0] == result.summary["implausible"]


def test_a_run_that_routes_nothing_does_not_say_converged(tmp_path):
    read(tmp_path, "from,to,bw\nA,B,1", "from,to,demand\nB,A,1")
    shown = cli("solve", tmp_path / "links", tmp_path / "demands", "--out", tmp_path / "out", code=3).stdout
    assert shown.startswith("Nothing was routed")
    assert "Converged" not in shown
    assert '"alert":"Nothing was routed' in (tmp_path / "out" / "report.html").read_text()
