import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evenflow
from evenflow import InputError
from flowmodel.formats.parsing.formulas import escape_formula, unescape_formula
from flowmodel.formats.restrictions import restrict_paths
from tests.support.checker import rows
from tests.support.instances import EXAMPLES, data, repetita

LINKS = "source,target,capacity\na,b,10\nb,c,5\n"
DEMANDS = "source,target,demand\na,c,2\n"
GRAPH = "NODES 2\nlabel x y\na 0 0\nb 1 1\n\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 10 1\n"
MATRIX = "DEMANDS 1\nlabel src dest bw\nd 0 1 2\n"
JSON = '{"nodes": [{"id": "a"}, {"id": "c"}], "links": [{"source": "a", "target": "c", "capacity": 1}]}'


@pytest.fixture
def read(tmp_path):
    def reader(network, demands=None, **options):
        for name, content in (("net", network), ("dem", demands or "")):
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return evenflow.read(
            tmp_path / "net", None if demands is None else tmp_path / "dem", **options
        )._model

    return reader


@pytest.mark.parametrize(
    ("network", "demands", "message"),
    [
        (
            LINKS,
            DEMANDS.replace("a,c", "a,cc"),
            'dem line 2: node "cc" is not in the network; did you mean "c"',
        ),
        (LINKS.replace("5", "-5"), DEMANDS, 'net line 3: capacity "-5" is negative; write'),
        (LINKS.replace("5", "NaN"), DEMANDS, "net line 3: no capacity on 1 link"),
        (LINKS.replace("5", "1e200"), DEMANDS, 'net line 3: capacity "1e200" is out of range'),
        (LINKS, DEMANDS.replace("2", "-2"), 'dem line 2: demand "-2" is negative'),
        (LINKS.replace(",5", ","), DEMANDS, r"net line 3: no capacity on 1 link \(b-c\).*--capacity"),
        (LINKS[:-3], DEMANDS, 'net line 3: "b,c" has 2 cells'),
        (LINKS.replace("5", "5,5"), DEMANDS, "net line 3.*has 4 cells"),
        (LINKS.replace("b,c", '"b,c'), DEMANDS, "net line 3.*quotation"),
        ("a,b,10\n", DEMANDS, 'net line 1.*no column "source"'),
        ("source,target,capacity\n", DEMANDS, "no rows under the header"),
        ("", DEMANDS, "net: the file is empty"),
        (LINKS, " \n", "dem: the file is empty"),
        (LINKS.encode() + b"\0\0", DEMANDS, "net line 4.*is not text"),
        (GRAPH.replace("EDGES 1", "EDGES 2"), MATRIX, "net line 8: the file ends after 1 of the 2 rows"),
        (GRAPH.replace("EDGES 1", "EDGES 0"), MATRIX, "net line 8.*beyond the rows"),
        (GRAPH[:-6], MATRIX, "net line 8.*not a whole row"),
        (GRAPH[:30], MATRIX, 'expected "EDGES <count>" but found the end'),
        (GRAPH, MATRIX.replace("0 1", "0 2"), 'dem line 3: node "2" is not in the network.*0 to 1'),
        (GRAPH, MATRIX.replace(" 2", " nan"), 'dem line 3: demand "nan" is not a number'),
        (MATRIX, GRAPH, "name the network first"),
        (JSON[:-20], DEMANDS, "net line 1: not JSON"),
        (JSON.replace('t": "c"', 't": "z"'), DEMANDS, r'links\[0\]: node "z" is not among the nodes'),
        (
            JSON.replace(": 1}", ': 1}, {"source": "c", "target": "a", "capacity": NaN}'),
            DEMANDS,
            r"links\[1\]: no capacity on 1 link",
        ),
        (JSON.replace('"id": "c"', '"id": "a"'), DEMANDS, "listed twice"),
        ("[]", DEMANDS, 'no list of objects under "nodes"'),
    ],
)
def test_bad_input_is_named(read, network, demands, message):
    with pytest.raises(InputError, match=message):
        read(network, demands)


@given(st.data(), st.sampled_from([(LINKS, DEMANDS), (GRAPH, MATRIX), (JSON, DEMANDS)]), st.integers(0, 1))
def test_a_mutated_file_gives_a_problem_or_a_clear_error(read, draws, files, which):
    files = [file.encode() for file in files]
    begin = draws.draw(st.integers(0, len(files[which])))
    piece = draws.draw(st.binary(max_size=3) | st.text('",\n-0e{}[]: ', max_size=3).map(str.encode))
    files[which] = files[which][:begin] + piece + files[which][begin + draws.draw(st.integers(0, 6)) :]
    try:
        problem = read(*files)
    except InputError:
        return
    assert np.all(problem.network.capacity >= 0)
    assert np.all(problem.demands.amount > 0)


@pytest.mark.parametrize(
    "saved",
    [
        LINKS.encode("utf-8-sig"),
        LINKS.encode("utf-16"),
        LINKS.replace("\n", "\r\n"),
        LINKS.replace(",", ";"),
        LINKS.replace(",", "\t"),
        "\n Source , TARGET,note,capacity\na, b,x,10\n,,,\nb,c ,y,5",
    ],
)
def test_a_table_saved_another_way_reads_the_same(read, saved):
    network = read(saved, DEMANDS).network
    assert (network.nodes, network.capacity.tolist()) == (("a", "b", "c"), [10, 5])


def test_repeats_add_up_and_traffic_to_itself_is_dropped_with_a_note(read):
    problem = read(LINKS, DEMANDS + "b,b,7\nb,c,0\na,b,1\na,c,3\n", scale=2)
    assert [(*problem.pair(c), a) for c, a in enumerate(problem.demands.amount)] == [
        ("a", "c", 10),
        ("a", "b", 2),
    ]
    assert "dropped 1 demand from a node to itself, 7 in all" in problem.reading.notes[0]
    assert "added up 1 repeated demand" in problem.reading.notes[1]


def test_capacity_defaults(read):
    bare = read("source,target\na,c\n", DEMANDS)
    assert bare.network.capacity.tolist() == [1]
    assert "all get 1" in bare.reading.notes[0]
    assert read(LINKS.replace(",5", ","), DEMANDS, capacity=7).network.capacity.tolist() == [10, 7]


def test_undirected_links_run_both_ways_and_parallel_ones_stay_apart(read):
    network = read(LINKS + "a,b,3\n", DEMANDS, undirected=True).network
    assert network.ids == ("a-b", "a-b", "b-c", "b-c", "a-b#2", "a-b#2")
    assert (network.tail.tolist(), network.capacity.tolist()) == ([0, 1, 1, 2, 0, 1], [10, 10, 5, 5, 3, 3])


def test_gravity_goes_by_capacity_out_times_capacity_in(read):
    problem = read(LINKS, gravity=35)
    found = {problem.pair(c): amount for c, amount in enumerate(problem.demands.amount)}
    assert found == pytest.approx({("a", "b"): 20, ("a", "c"): 10, ("b", "c"): 5})


def test_node_link_ids_are_not_positions():
    network = evenflow.read(data("node-link", "B4.json"), gravity=1)._model.network
    links = json.loads(data("node-link", "B4.json").read_text())["links"]
    assert [network.nodes[head] for head in network.head] == [str(link["target"]) for link in links]


def test_json_may_hold_its_demands():
    problem = evenflow.read(EXAMPLES / "ring.json")._model
    assert (len(problem.network.ids), problem.demands.amount.sum()) == (8, 18)


def test_topohub_names():
    problem = evenflow.read("topohub:sndlib/germany50")._model
    assert (problem.network.nodes[0], len(problem.network.ids), len(problem.demands)) == ("Aachen", 176, 662)
    with pytest.raises(InputError, match='did you mean "sndlib/germany50"'):
        evenflow.read("topohub:sndlib/germany5")
    with pytest.raises(InputError, match="no network"):
        evenflow.read("topohub:../data/sndlib/germany50")


def test_repetita_keeps_parallel_links_and_self_loops():
    assert len(evenflow.read(*repetita("Ntt"))._model.network.ids) == 432
    assert "self-loop" in evenflow.read(*repetita("Interoute")).warnings[0]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("a,c,a > b > c,,", [[0, 1], [2, 1]]),
        ("a,c,a > b > c,2 1,1", [[2, 1]]),
        ("a,c,a > c,,", 'line 2: no link runs from "a" to "c"'),
        ("a,c,a > b,,", "does not run from"),
        ("a,c,a > b > c,1 0,", "do not join up"),
        ("a,c,a > c,0 1,", 'run through "a > b > c"'),
        ("a,c,a > b > c,0 9,", 'link "9" is not a whole number from 0 to 2'),
    ],
)
def test_tunnels(read, tmp_path, row, expected):
    problem, file = read(LINKS + "a,b,3\n", DEMANDS), tmp_path / "tunnels"
    file.write_text(f"source,target,nodes,links,split\n{row}\n")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            restrict_paths(problem, None, file, None)
    else:
        assert [links for *_, links in rows(restrict_paths(problem, None, file, None).tunnels)] == expected


@given(st.text("'=+-@1a. \t", max_size=5))
def test_no_cell_is_a_formula_and_each_comes_back(text):
    assert unescape_formula(escape_formula(text)) == text
    assert not escape_formula(text).startswith(("=", "@", "+a", "-a"))


def test_a_network_with_no_demands_is_refused_when_it_is_to_be_routed(tmp_path):
    (tmp_path / "net").write_text(LINKS)
    with pytest.raises(InputError, match=r"holds no demands.*--gravity"):
        evenflow.solve(evenflow.read(tmp_path / "net"))
