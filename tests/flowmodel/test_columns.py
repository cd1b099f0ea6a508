"""Which column becomes what, and what is said of the others."""

import json
import pickle

import networkx as nx
import pandas as pd
import pytest

import evenflow
from flowmodel.formats.parsing import rows
from flowmodel.formats.parsing.rates import rate_in, speed_in
from tests.support.commands import cli
from tests.support.files import demands_of, links_of, read, said

pytestmark = pytest.mark.quick
LINKS, DEMANDS = "source,target,capacity\nA,B,10\n", "source,target,demand\nA,B,5\n"
TNTP = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 1\n<END OF METADATA>\n"


@pytest.mark.parametrize(
    ("table", "links"),
    [
        ("from,to,capacity,oneway\nA,B,1,yes\nB,C,2,no\nC,D,3,-1", "AB1 BC2 CB2 DC3"),
        ("from,to,capacity,Directed\nA,B,1,TRUE\nB,C,2,FALSE\nC,D,3,", "AB1 BC2 CB2 CD3"),
        ("from,to,capacity,bidirectional\nA,B,1,0\nB,C,2,1.0", "AB1 BC2 CB2"),
        ("u,v,capacity,oneway\nA,B,1,False\nB,A,2,False\nB,C,3,True", "AB1 BA2 BC3"),
        ("A,B,Dir,AB_Capacity,BA_Capacity\nX,Y,0,1,2\nY,Z,-1,,3", "XY1 YX2 ZY3"),
        ("from,to,cap_ab,cap_ba\nA,B,1,2\nB,C,3,", "AB1 BA2 BC3"),
        ("from,to,capacity,capacity_ba,direction\nA,B,1,2,both\nB,C,3,,both", "AB1 BA2 BC3 CB3"),
        ("from,to,bw,Oper Status,Admin Status\nA,B,1,up,up\nA,B,2,up,down\nA,B,,Down,up", "AB1 AB0 AB0"),
        ("from,to,bw,enabled\nA,B,1,true\nA,B,2,false", "AB1 AB0"),
        ("from,to,bw,shutdown\nA,B,1,no\nA,B,2,yes", "AB1 AB0"),
        ("from,to,bw,modes\nA,B,1,tcw\nA,B,2,wb\nA,B,3,", "AB1 AB0 AB3"),
        ('from,to,bw,allowed_uses\nA,B,1,"WALK, AUTO"\nA,B,2,bicycle;walk\nA,B,3,ALL', "AB1 AB0 AB3"),
        ("id,from,to,bw\n#1,A,B,1\n#2,B,C,2", "AB1 BC2"),
        ('id,from,to,bw\nx,A,B,1\n"#y",B,C,2\n// z,C,D,3\n  % it\'s "odd', "AB1 BC2"),
        ('from,to,bw,note\nA,B,1,"one\n# two"\nB,C,2,', "AB1 BC2"),
        ("# was: from,to,weight\nfrom,to,bw\nA,B,1", "AB1"),
        ("Links from A to B\nfrom to bw owner\nA B 1 us", "AB1"),
        ("[nodes]\nname,x,y\nA,0,0\n[demands]\nfrom,to,bw\nA,B,7\n[links]\nfrom,to,bw\nA,B,1", "AB1"),
        ("graph { edge [bw=1]; A -- B -- C; /* C -- D */ }", "AB1 BA1 BC1 CB1"),
        ("strict digraph { A:p -> B [bw=1]; A -> B [bw=2]; B -> {C D} [bw=3, dir=back] }", "AB2 CB3 DB3"),
    ],
)
def test_directions_closures_and_comments(table, links, tmp_path):
    assert links_of(read(tmp_path, table)) == [(tail, head, int(size)) for tail, head, size in links.split()]


def test_a_name_may_begin_as_a_comment_does(tmp_path):
    problem = read(tmp_path, LINKS + "B,#1,2\n#1,A,3\n#2,A,4\n", DEMANDS + "#1,B,6\n#3,B,7\n")
    assert links_of(problem)[1:] == [("B", "#1", 2), ("#1", "A", 3)]
    assert demands_of(problem) == {("A", "B"): 5, ("#1", "B"): 6}
    assert said(problem, "links line 5: skipped 1 row")
    assert said(problem, "demands line 4: skipped 1 row")


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("from,to,bw,state\nA,B,1,OK\nA,C,1,TX", '"state"'),
        ("from,to,bw,status\nA,B,1,1\nA,C,1,2", '"status" (its values, such as "1", do not say up or down)'),
        ("from,to,bw,status\nA,B,1,up\nA,C,1,audited", 'unknown status stay open: "audited"'),
        ("from,to,bw,direction\nA,B,1,north", '"direction" (its values'),
        ("from,to,bw,mode\nA,B,1,L3", '"mode" (its values'),
        ("from,to,speed\nA,B,100", "if it is the capacity, pass --column capacity=HEADER"),
        ("from,to,bw,cost\nA,B,1,high", '"cost"'),
        ("from,to,bw,cost,time\nA,B,1,2,3", '"cost" (beside travel times it may be a toll'),
        ("from,to,bw,\nA,B,1,7", '"column 4"'),
        ("Capacities in Gbps\nfrom,to,bw\nA,B,1", 'write "(Gbps)" in a heading'),
        ("a,b1,c\n1,2,3\n4,5,6\nfrom,to,bw\nA,B,1", "3 rows above the header"),
        ("INTERFACES_TABLE\nfrom,to,bw\nA,B,1\nRSVP_LSP_TABLE\nfrom,to\nA,B", '"RSVP_LSP_TABLE" (a table)'),
        ("<PEAK FACTOR> 2\n" + TNTP + "1 2 1 1 1 1 1", '"<PEAK FACTOR>" (a tag)'),
        (TNTP + "1 2 1 1 1 1 1 0 0 1 7", '"column 11"'),
        ('{"graph": {"unit": "G"}, "nodes": [{"id": 1}], "links": [{"source": 1, "target": 1}]}', '"unit"'),
        ("graph [ node [ id 1 drained 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]", '"drained"'),
    ],
)
def test_what_is_doubtful_is_said_and_not_guessed(table, warning, tmp_path):
    problem = read(tmp_path, table)
    assert said(problem, warning)
    assert problem._model.network.weight is None
    assert all(capacity == 1 for *_, capacity in links_of(problem))


def test_decorative_columns_and_the_users_own_options_are_not_warned_of(tmp_path):
    table = (
        ",fid,name,from,to,capacity,link_type,geometry,Notes,src_port,spare\n0,1,x,A,B,,road,POINT,y,et0,\n"
    )
    assert read(tmp_path, table, gravity=1, capacity=5, undirected=True, scale=2).warnings == []


def test_a_column_is_named_until_an_objective_reads_it(tmp_path):
    problem = read(tmp_path, LINKS, "source,target,demand,weight,benefit\nA,B,5,2,3\n")
    for objective, unused in (("congestion", "weight benefit"), ("fair", "benefit"), ("admission", "weight")):
        result = evenflow.solve(problem, objective)
        assert [name for name in ("weight", "benefit") if said(result, f'"{name}"')] == unused.split()


def test_chosen_columns_hold_for_every_table_and_for_verify(tmp_path):
    links, demands = "Von,Nach,Rate,cost,capacity\nA,B,10,7,99\n", "Start,Nach,Menge\nA,B,5\n"
    choices = ["source=Von", "source=Start", "target=nach", "capacity=Rate", "demand=Menge", "weight="]
    problem = read(tmp_path, links, demands, columns=choices)
    assert (links_of(problem), demands_of(problem)) == ([("A", "B", 10)], {("A", "B"): 5})
    assert said(problem, 'did not use "cost", "capacity"')
    assert pickle.loads(pickle.dumps(problem)).warnings == problem.warnings
    evenflow.solve(problem).save(tmp_path / "out")
    files = tmp_path / "links", tmp_path / "demands"
    assert "Valid" in cli("verify", *files, "--result", tmp_path / "out").stdout
    shown = cli("inspect", *files, *(f"--column={choice}" for choice in choices)).stdout
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert {"Rate read as capacity", "cost not used", "Menge read as demand"} <= set(lines)


@pytest.mark.parametrize(
    ("links", "columns", "message"),
    [
        (LINKS, {"capacity": "capacty"}, 'no input has a filled column "capacty"; did you mean "capacity"'),
        (LINKS, {"capasity": "capacity"}, 'evenflow has no column "capasity"; did you mean "capacity"'),
        (LINKS, ["capacity"], "is not NAME=HEADER"),
        (LINKS, 3, "pass a dict such as"),
        ("from,to,bw,cap\nA,B,1,2", None, "choose one with --column capacity=HEADER"),
        ("Von,Nach\nA,B", None, "name it with --column source=HEADER"),
        ("A B\nB C", None, 'has no column "source"'),
        ("from,to,direction\nA,B,1\nB,C,2", None, 'line 3: direction "2" is unknown'),
        ("from,to,bw,unit\nA,B,1,G\nB,C,2,furlong", None, 'line 3: the unit "furlong" is unknown'),
    ],
)
def test_a_column_that_cannot_be_settled_is_refused(links, columns, message, tmp_path):
    with pytest.raises(evenflow.InputError, match=message):
        read(tmp_path, links, DEMANDS, columns=columns)


@pytest.mark.parametrize(
    "header",
    [
        "~\ttail\thead\tfree_flow_time\tb\tpower\tcapacity\ttoll\tlength\t;",
        "~ Init node Term node Free Flow Time (min) B Power Capacity (veh/h) Toll Length ;",
    ],
)
def test_a_tntp_header_decides_the_columns(header, tmp_path):
    network = read(tmp_path, f"{TNTP}{header}\n1 2 3 0.5 4 900 7 8 ;\n")._model.network
    roads = network.roads
    found = [network.capacity, roads.free_flow_time, roads.b, roads.power, roads.toll, roads.length]
    assert [column[0] for column in found] == [900, 3, 0.5, 4, 7, 8]


def test_a_repetita_header_decides_the_columns(tmp_path):
    problem = read(
        tmp_path, "NODES 2\nlabel x y\na 0 0\nb 1 1\nEDGES 1\nlabel dest src bw weight delay\ne 0 1 9 2 1\n"
    )
    assert links_of(problem) == [("b", "a", 9)]


def test_times_come_from_lengths_and_speeds_in_their_units(tmp_path):
    problem = read(tmp_path, "from,to,capacity,length_m,speed_kph\nA,B,1e9,3000,60\n", DEMANDS)
    result = evenflow.solve(problem, "equilibrium")
    assert result.summary["total_time"] == pytest.approx(5 * 3)
    assert said(result, "the median link takes 3 minutes")


def test_a_toll_may_not_make_a_links_whole_cost_negative(tmp_path):
    problem = read(tmp_path, "from,to,capacity,time,toll\nA,B,1,1,-2\n", DEMANDS, toll_factor=1)
    with pytest.raises(evenflow.InputError, match=r"whole cost negative on 1 link \(A-B\)"):
        evenflow.solve(problem, "equilibrium")


def test_circuits_pair_the_directions_of_parallel_links(tmp_path):
    links = "id,circuit_id,from,to,bw\np,1,A,B,10\nq,2,A,B,20\nr,2,B,A,20\ns,1,B,A,10\n"
    study = evenflow.failures(read(tmp_path, links, DEMANDS))
    assert [row["failure"] for row in study.rows] == ["A-B (q, r)", "A-B (p, s)"]


def test_a_result_and_a_log_that_call_links_by_their_ends_fit_a_file_with_ids(tmp_path):
    plain = read(tmp_path, LINKS, DEMANDS)
    named = read(tmp_path, "source,target,capacity,circuit_id\nA,B,10,c7\n", DEMANDS)
    assert named._model.network.ids == ("c7",)
    assert named._model.network.links_called("A-B") == [0]
    assert evenflow.verify(named, evenflow.solve(plain)).problems == []
    first, again = (evenflow.solve(problem, "admission", log=tmp_path / "log") for problem in (plain, named))
    assert again.value == first.value == 5


@pytest.mark.parametrize(
    ("rate", "spellings"),
    [
        (
            1e10,
            "10G|10g|10GE|10 GbE|10GigE|10 Gig|TenGigE|TenGigabitEthernet|10GBASE-LR|10000 Mbit/s|1e+1 Gbps",
        ),
        (4e10, "4x10G|4 × 10GE|10G x 4|4*10Gb/s|10G+30G|2x10GE + 20 gigabit"),
        (1e9, "GigE|GE|1000BASE-T|Gigabit Ethernet"),
        (2488.32e6, "OC-48|OC48c|STM-16|stm 16|4xOC-12|STM-4x4"),
        (44.736e6, "DS3|T3"),
        (None, "10 Gbs|10|G|fast|x4|10G+"),
    ],
)
def test_speeds_as_engineers_write_them(rate, spellings):
    assert [rate_in(text) for text in spellings.split("|")] == [pytest.approx(rate)] * len(
        spellings.split("|")
    )


def test_bundles_in_labels():
    labels = ("2xOC-48 link", "dark fibre, 10Gbps x 2", "n x 10Gb/s", "10GE peering")
    assert [speed_in(label) for label in labels] == [pytest.approx(4976.64e6), 2e10, None, 1e10]


@pytest.mark.parametrize(
    ("links", "demands", "options"),
    [
        ("from,to,bw,unit\nA,B,10,Gbps", "from,to,traffic,units\nA,B,2,G\nA,B,3000,Mbps", {}),
        ("from,to,CapacityGbps\nA,B,10", "from,to,traffic_mb\nA,B,5000", {}),
        ("from,to,speed\nA,B,10GE", "Mbit/s,A,B\nA,0,5000\nB,0,0", {}),
        ("from,to,Speed (Gb/s)\nA,B,10", "Traffic in Mbps\n0,5000\n0,0", {}),
        ("from,to,bw (Mbps)\nA,B,10000", ",A,B\nA,-,5G\nB,,", {}),
        ("from,to,bw (Mbps)\nA,B,\nB,A,1", "from,to,rate\nA,B,5 Gbps", {"capacity": "10G"}),
        ("from,to\nA,B", "from,to,rate (kbps)\nA,B,5e6", {"capacity": "10GE"}),
        ("from,to,bw (Mbps)\nA,B,10000", None, {"gravity": "5G"}),
        (
            "?SNDlib\nMETA (\nunit = GBITPERSEC\n)\nNODES (\nA\nB\n)\nLINKS (\nl ( A B ) 10 0 0 0 ( )\n)",
            "from,to,bw\nA,B,5G",
            {},
        ),
    ],
)
def test_units_count_wherever_they_stand(links, demands, options, tmp_path):
    problem = read(tmp_path, links, *filter(None, [demands]), **options)
    assert demands_of(problem)["A", "B"] / links_of(problem)[0][2] == pytest.approx(0.5)
    assert not said(problem, "state a unit")


def test_typed_numbers_keep_their_points_beside_text_with_commas():
    links = pd.DataFrame({"from": ["A"], "to": ["B"], "capacity": [10.125], "metric": ["1,5"]})
    network = evenflow.read(links)._model.network
    assert (network.capacity[0], network.weight[0]) == (10.125, 1.5)


def test_an_undirected_graph_has_no_one_way_edges(tmp_path):
    graph = nx.Graph([("A", "B", {"oneway": True})])
    for problem in (
        evenflow.Problem.from_networkx(graph, gravity=1),
        read(tmp_path, json.dumps(nx.node_link_data(graph))),
    ):
        assert len(links_of(problem)) == 2
        assert said(problem, '"oneway" (the graph is undirected)')


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<gexf xmlns="x"><graph/></gexf>', "GEXF"),
        ("---\nname: lab\ntopology:\n  links:\n    - endpoints: [a, b]\n", "YAML"),
        ("links:\n- source: a\n  target: b\n", "YAML"),
        ("R1#show ip ospf database\n  OSPF Router with ID (1.1.1.1)\n", "a router's output"),
        ("hostname r1\ninterface GigabitEthernet0/1\n bandwidth 1000\n", "a router's output"),
        ('{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ('<?xml version="1.0"?>\n<osm version="0.6"/>', "OpenStreetMap"),
        ("<!DOCTYPE html>\n<html><body><p>links</body></html>", "a web page"),
        (b"SQLite format 3\0", "SQLite"),
        (pickle.dumps(nx.path_graph(2)), "a pickle"),
        (pickle.dumps({"a": 1}, protocol=0), "a pickle"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_a_known_format_that_is_not_read_is_named(content, name, tmp_path):
    for contents in ((content,), (LINKS, content)):
        with pytest.raises(evenflow.InputError, match=f" is [^;]*{name}[^;]*; "):
            read(tmp_path, *contents)


def test_a_large_table_names_its_lines(tmp_path):
    table = DEMANDS + "A,B,1\n" * 400_000
    assert demands_of(read(tmp_path, LINKS, table)) == {("A", "B"): 400_005}
    for row, flaw in (("A,C,1", 'node "C"'), ("A,B,x", 'demand "x"'), ("A,B", '"A,B" has 2 cells')):
        with pytest.raises(evenflow.InputError, match=f"demands line 400005: {flaw}"):
            read(tmp_path, LINKS, f'{table}"A\n",B,1\n{row}\n')


def test_a_table_beyond_the_limit_is_refused_before_it_is_parsed(tmp_path):
    header = "from,to" + "," * 20_000 + "\n"
    with pytest.raises(evenflow.InputError, match=f"at most .* {rows.MOST_CELLS:,} cells are read"):
        read(tmp_path, header + 'A,"B\n' * 10_001)


@pytest.mark.parametrize("backwards", ["-1", "-1.0", "\u22121", "(1)", "1-"])
def test_a_direction_keeps_its_sign_however_a_spreadsheet_writes_it(backwards, tmp_path):
    network = read(tmp_path, f"from,to,capacity,direction\nA,B,1,1\nB,C,1,{backwards}")._model.network
    assert [(network.nodes[tail], network.nodes[head]) for tail, head in network.ends()] == [
        ("A", "B"),
        ("C", "B"),
    ]


def test_a_fraction_is_no_direction(tmp_path):
    with pytest.raises(evenflow.InputError, match=r'line 3: direction "\.1" is unknown'):
        read(tmp_path, "from,to,capacity,direction\nA,B,1,1\nB,C,1,.1")
