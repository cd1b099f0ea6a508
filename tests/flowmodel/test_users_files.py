"""The public collections, tables as people save them, and files that are damaged or too large."""

import csv
import gzip
import io
import json
import pickle
import random
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from coordinator.objectives.checks.result import verify
from flowmodel.flows.lp import least_congestion
from flowmodel.formats.parsing import text, workbook
from flowmodel.formats.parsing.rates import speed_in
from flowmodel.graph.overview import overview
from tests.support.checker import check, rows
from tests.support.files import demands_of, links_of, read
from tests.support.instances import data

LINKS = [["source", "target", "capacity"], ["Köln", "Bonn", "2500.5"], ["Bonn", "St Goar", "10000"]]
DEMANDS = [["source", "target", "demand"], ["Köln", "St Goar", "1.5"], ["Bonn", "St Goar", "2000"]]
NATIVE = """?SNDlib native format; type: network; version: 1.0
META (
  origin = someone (somewhere
)
NODES (
  a ( 0 0 )
  b ( 1 0 ) ( ) ( )
  c.1
)
LINKS (
  ab ( b a ) 4 0 0 0 ( )
  bc ( b c.1 ) 0 0 0 0 ( 1 5 3 9 )
  ac ( a c.1 ) 2 0 0 0 ( 7 1 )
)
DEMANDS (
  one ( a b ) 1 2 1
  two ( a c.1 ) 1 3 UNLIMITED
)
ADMISSIBLE_PATHS (
  one ( P0 ( ab ) P1 ( ac bc ) )
  two (
    P0 ( ac ) P1 ( ab bc )
  )
)
"""
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="é"/><node id="b"><coordinates><x>1</x><y>2</y></coordinates></node></nodes>
<links><link id="l"><source>é</source><target>b</target>
<preInstalledModule><capacity>4</capacity></preInstalledModule></link></links></networkStructure>
<demands><demand id="d"><source>b</source><target>é</target><demandValue> 1 </demandValue>
<maxPathLength>2</maxPathLength></demand></demands></network>"""


def table(cells, separator=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end, **options).writerows(cells)
    return out.getvalue()


def edited(cells, **columns):
    """With the header's cells, or the last column, replaced."""
    last = columns.get("last", [row[2] for row in cells[1:]])
    return [
        columns.get("header", cells[0]),
        *([*row[:2], cell] for row, cell in zip(cells[1:], last, strict=True)),
    ]


def book(**sheets):
    made, out = openpyxl.Workbook(), io.BytesIO()
    made.active["A1"] = "Read me first"
    for title, cells in sheets.items():
        sheet = made.create_sheet(title)
        for row in [["A title"], [], cells[0], *([*row[:2], float(row[2])] for row in cells[1:])]:
            sheet.append([None, *row])
    made.save(out)
    return out.getvalue()


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def essence(problem):
    return links_of(problem), demands_of(problem)


SAVED = {
    "cp1252": table(LINKS).encode("cp1252"),
    "utf-16 with no mark": table(LINKS, "\t").encode("utf-16-le"),
    "gzip": gzip.compress(table(LINKS).encode("utf-8-sig")),
    "decimal comma": table(edited(LINKS, last=["2500,5", "10.000"]), ";", "\r\n"),
    "thousands": table(edited(LINKS, last=["2,500.5", "10,000"])),
    "spaced thousands": table(edited(LINKS, last=["2\xa0500,5", "10 000"]), ";"),
    "units": table(edited(LINKS, last=["2.5005 kbit/s", "2x5 Kbps"])),
    "title": "Links, from north to south\nsep=|\n\n"
    + table([*LINKS[:2], [], ["", "", ""], LINKS[2]], "|")
    + "# the end\n",
    "bracketed title": "[Links]\n" + table(LINKS),
    "aliases": table(edited(LINKS, header=[" SRC", "Dst ", "BW"])),
    "from and to": table(
        edited(LINKS, header=["From node", "To_Node", "Link capacity"]), quoting=csv.QUOTE_ALL
    ),
    "spaces": table(LINKS, " "),
    "trailing separators": table(LINKS, end=",,\n"),
    "xlsx": book(links=LINKS),
}
MATRIX = [["", "St Goar", "Bonn"], ["Köln", "1,5", ""], ["Bonn", "2000", "-"]]
SQUARE = np.array([[0, 0, 1.5], [0, 0, 2000], [0, 0, 0]])
SAVED_DEMANDS = {
    "case and spacing": table(DEMANDS).replace("St Goar", "st  GOAR").replace("ö", "o\u0308"),
    "title": "DEMANDS of May\n" + table(edited(DEMANDS, header=["Origin", "Destination", "Traffic"])),
    "labelled matrix": "Traffic\n" + table(MATRIX, ";"),
    "bare matrix": table(SQUARE.tolist(), " "),
    "npy": npy(np.asfortranarray(SQUARE).astype(">f4")),
    "xlsx": book(links=LINKS, demands=DEMANDS),
}


@pytest.mark.parametrize("kind", SAVED)
def test_links_as_people_save_them(kind, tmp_path):
    assert essence(read(tmp_path, SAVED[kind], table(DEMANDS))) == essence(
        read(tmp_path, table(LINKS), table(DEMANDS))
    )


@pytest.mark.parametrize("kind", SAVED_DEMANDS)
def test_demands_as_people_save_them(kind, tmp_path):
    assert essence(read(tmp_path, table(LINKS), SAVED_DEMANDS[kind])) == essence(
        read(tmp_path, table(LINKS), table(DEMANDS))
    )


def test_one_workbook_may_hold_both_and_units_in_headers_are_reconciled(tmp_path):
    clean = essence(read(tmp_path, table(LINKS), table(DEMANDS)))
    assert essence(read(tmp_path, book(demands=DEMANDS, links=LINKS))) == clean
    links = table(edited(LINKS, header=["source", "target", "Capacity (Mbit/s)"]))
    in_gigabits = table(edited(DEMANDS, header=["source", "target", "demand_gbps"], last=["0.0015", "2"]))
    assert essence(read(tmp_path, links, in_gigabits)) == clean
    assert essence(bare := read(tmp_path, links, table(DEMANDS))) == clean
    assert "the demands were taken to be in Mbit/s" in bare.warnings[-1]


def test_a_code_page_is_named_or_else_warned_of(tmp_path):
    content = "source,target,capacity\nŁódź,Bonn,1\n".encode("cp1250")
    assert "Windows-1252" in read(tmp_path, content).warnings[0]
    assert read(tmp_path, content, encoding="cp1250")._model.network.nodes[0] == "Łódź"


@pytest.mark.parametrize("slip", ["Bonn.", "BONN", "\uff22onn"])
def test_a_slip_that_makes_a_new_node_is_warned_of(slip, tmp_path):
    assert "spelt almost alike" in read(tmp_path, table(LINKS).replace("Bonn", slip, 1)).warnings[0]


def test_a_bare_matrix_goes_by_the_nodes_numbers(tmp_path):
    graph = nx.DiGraph([(2, 0), (0, 1)])
    problem = read(tmp_path, json.dumps(nx.node_link_data(graph)), npy(SQUARE))
    assert essence(problem)[1] == {("0", "2"): 1.5, ("1", "2"): 2000}


BOMB = '<!DOCTYPE network [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><network>&b;</network>'


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (
            [table(edited(LINKS, last=["2,500", "10"]), ";")],
            'line 2: capacity "2,500" could have a decimal comma',
        ),
        ([table(edited(LINKS, last=["10 Gbs", "10"]))], 'line 2: capacity "10 Gbs" is not a number'),
        ([table(edited(LINKS, last=["1 GB/h", "10"]))], 'capacity "1 GB/h" is not a number'),
        (["from,src,to\na,b,c\n"], 'two columns for source, "from" and "src"'),
        ([table(LINKS), table(DEMANDS).replace("Bonn", "Bon")], 'line 3: node "Bon" .* did you mean "Bonn"'),
        ([table(LINKS), "0,1\n2,0\n"], "a matrix of 2 by 2 numbers, but the network has 3 nodes"),
        ([table(LINKS), npy(-SQUARE - 0.0)], 'row 0 column 2: demand "-1.5" is negative'),
        ([table(LINKS), npy(SQUARE.astype(object))], "holds object, not numbers"),
        ([table(LINKS), pickle.dumps(SQUARE)], "a pickle, which could run code"),
        ([table(LINKS), npy(np.stack([SQUARE] * 2))], "holds 2 matrices"),
        (
            [table(LINKS), npy(SQUARE).replace(b"(3, 3), }" + b" " * 18, b"(1000000000, 1000000000), }")],
            "has the shape",
        ),
        (["NODES 1000000000\nlabel x y\na 0 0\n"], "ends after 1 of the 1,000,000,000"),
        ([table(LINKS).encode() + b"K\xc3\xb6ln,\xff,1\n"], "line 4: a stray byte"),
        (
            [table(LINKS).encode("gbk", "replace").replace(b"?", b"\xa8\xb9"), table(DEMANDS)],
            "not in the network.*--encoding",
        ),
        (['// saved in May\n{"nodes": []}'], "line 1: not JSON"),
        ([BOMB], 'line 1: the entity "a" is not expanded'),
        (["<graphml>" + "<a>" * 10**5], "nested over 100 deep"),
        (["graph [" + " a [" * 10**5], "nested over 100 deep"),
        ([gzip.compress(table(LINKS).encode())[:-12]], "the gzip data is damaged"),
        ([book(links=LINKS)[:-40]], "not a whole .xlsx workbook"),
        ([NATIVE.replace("P0 ( ac )", "P0 ( bc )")], 'line 22: links "bc" are no loop-free path'),
        ([NATIVE[: NATIVE.index("  two")]], "line 15: DEMANDS is never closed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_ambiguous_damaged_or_hostile_is_refused_with_its_cause(contents, message, tmp_path):
    with pytest.raises(evenflow.InputError, match=message):
        read(tmp_path, *contents)


def test_files_over_the_size_limit_are_refused_packed_or_not(tmp_path, monkeypatch):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(text.MOST_BYTES + 1)
    with pytest.raises(evenflow.InputError, match="over 512 MiB"):
        evenflow.read(tmp_path / "sparse")
    for module in (text, workbook):
        monkeypatch.setattr(module, "MOST_BYTES", 2**20)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**22))
    for content in (gzip.compress(bytes(2**22)), packed.getvalue()):
        with pytest.raises(evenflow.InputError, match="over 1 MiB"):
            read(tmp_path, content)


def test_a_billion_declared_nodes_allocate_nothing(tmp_path):
    header = "<NUMBER OF ZONES> 1000000000\n<NUMBER OF NODES> 1000000000\n<END OF METADATA>\n"
    assert read(tmp_path, header + "1 2 1 1 1 0.15 4\n")._model.network.nodes == ("1", "2")


def test_sndlibs_capacities_hop_limits_and_admissible_paths(tmp_path):
    problem = read(tmp_path, NATIVE)
    assert problem._model.network.capacity.tolist() == [4, 4, 3, 3, 2, 2]
    assert read(tmp_path, NATIVE, capacity=9)._model.network.capacity.tolist() == [4, 4, 9, 9, 2, 2]
    assert len(evenflow.solve(problem).paths("a", "b")) == 1
    limited = (
        NATIVE[: NATIVE.index("ADMISSIBLE")]
        .replace("( a b ) 1 2 1", "( a b ) 1 8 1")
        .replace("1 3 UNL", "1 1 UNL")
    )
    for options, optimum in (({}, 2), ({"all_paths": True}, 1.5)):
        problem = read(tmp_path, limited, **options)
        (result := evenflow.solve(problem)).save(tmp_path / "out")
        assert result.value == pytest.approx(optimum, rel=1e-3)
        assert verify(problem._model, tmp_path / "out").gap <= 1e-3
    with pytest.raises(evenflow.InputError, match="pass --all-paths"):
        evenflow.solve(read(tmp_path, limited), "delivery")
    assert essence(read(tmp_path, XML.encode("latin-1"))) == ([("é", "b", 4), ("b", "é", 4)], {("b", "é"): 1})


@pytest.mark.parametrize(
    ("label", "speed"),
    [("OC-192c", 9953.28e6), ("45 Mbps DS-3", 45e6), ("2x10Gb/s", 20e9), ("OC48/STM16", 2488.32e6)]
    + [(label, None) for label in ("1-20Gbps", "<= 10 Mbps", "OC3 and below/STM1", "Red")],
)
def test_speeds_in_the_zoos_labels(label, speed):
    assert speed_in(label) == pytest.approx(speed)


@pytest.mark.parametrize("name", ["Abilene", "Cogentco", "Geant2012", "Ntt", "Rediris"])
def test_graphml_and_gml_agree_with_each_other_and_with_networkx(name):
    problems = [
        evenflow.read(data("zoo", f"{name}.{kind}"), gravity=1e9, capacity=1e9) for kind in ("graphml", "gml")
    ]
    (links, demands), (other_links, other_demands) = map(essence, problems)
    assert sorted(links) == sorted(other_links)
    assert demands == pytest.approx(other_demands)
    graph = nx.read_graphml(data("zoo", f"{name}.graphml"), force_multigraph=True)
    speeds = sorted(speed for *_, speed in graph.edges(data="LinkSpeedRaw", default=1e9))
    assert sorted(problems[0]._model.network.capacity[::2]) == speeds
    assert evenflow.solve(problems[1]).status == "converged"


@pytest.mark.parametrize("name", ["abilene", "polska", "ta1"])
def test_sndlib_native_and_xml_agree(name):
    native = evenflow.read(data("sndlib", "native", f"{name}.txt"))
    xml = evenflow.read(data("sndlib", "xml", f"{name}.xml"))
    assert essence(native) == essence(xml)
    assert np.array_equal(native._model.hop_limits, xml._model.hop_limits)
    assert (
        len({model.tunnels and tuple(model.tunnels.identities()) for model in (native._model, xml._model)})
        == 1
    )


@pytest.mark.parametrize(
    "name", ["abilene", "brain", "dfn-gwin", "geant", "germany50", "janos-us", "polska", "ta1"]
)
def test_sndlibs_networks_solve_within_their_own_limits(name, tmp_path):
    path = data("sndlib", "native", f"{name}.txt")
    problem = evenflow.read(path)
    (result := evenflow.solve(problem)).save(tmp_path)
    assert verify(problem._model, tmp_path).gap <= 1e-3
    lines = [
        line.split() for line in path.read_text().partition("\nDEMANDS (")[2].partition("\n)")[0].split("\n")
    ]
    assert result.summary["routed"] == pytest.approx(sum(float(cells[6]) for cells in lines if cells))
    if name == "dfn-gwin":
        limits = {(cells[2], cells[3]): int(cells[7]) for cells in lines if cells}
        assert all(
            len(links) <= limits[problem._model.pair(c)] for c, _, links in rows(result._outcome.paths)
        )
    elif name in ("janos-us", "polska"):
        check(result, least_congestion(problem._model).value)
        assert overview(problem._model)["links"] == {"janos-us": 84, "polska": 36}[name]


def test_an_empty_matrix_gives_0(tmp_path):
    matrix = data("sndlib", "geant-20050504", "demandMatrix-geant-uhlig-15min-20050504-1500.xml")
    problem = evenflow.read(data("sndlib", "native", "geant.txt"), matrix)
    (result := evenflow.solve(problem)).save(tmp_path)
    assert (
        (result.status, result.value)
        == ("converged", 0)
        == ("converged", verify(problem._model, tmp_path).value)
    )


def samples():
    graph = nx.Graph([("a", "b", {"capacity": 2.0, "weight": 1}), ("b", "c", {"capacity": 3.0, "weight": 2})])
    tntp = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 2\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n"
    tntp += "1\t2\t1\t1\t1\t0.15\t4\t0\t0\t1\t;\n2 3 1 1 1 0 0;\n"
    return [
        (NATIVE,),
        (XML,),
        ("\n".join(nx.generate_graphml(graph)),),
        ("\n".join(nx.generate_gml(graph)),),
        (json.dumps(nx.node_link_data(graph)),),
        (tntp, "<TOTAL OD FLOW> 3\n<END OF METADATA>\nOrigin 1\n2 : 1.0; 3 : 2;\n"),
        (
            "NODES 2\nlabel x y\na 0 0\nb 1 1\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 5 1\n",
            "DEMANDS 1\nlabel src dest bw\nd 0 1 2\n",
        ),
        ('digraph { edge [cost=1]; a -> {b "c d"} [bw="1G", dir=both]; subgraph s { b [pos="1,2"] } }',),
        (
            "LINKS\nfrom,to,cap_ab,cap_ba,modes,status\na,b,1,2,c,up\n\nDEMANDS_TABLE\nsrc,dst,bw,t\na,b,1,1\n",
        ),
        ("link_id,from_node_id,to_node_id,length,free_speed,lanes,directed\n1,1,2,3,50,2,0\n", "0 1 2 0\n"),
        *((content, table(DEMANDS)) for content in SAVED.values()),
        *((table(LINKS), content) for content in SAVED_DEMANDS.values()),
    ]


@pytest.mark.parametrize("sample", samples(), ids=range(len(samples())))
@given(seed=st.integers(0, 10**9))
@settings(max_examples=4)
def test_a_mutated_file_gives_a_problem_or_a_clear_error(sample, seed, tmp_path):
    draw = random.Random(seed)
    splinters = [
        *(bytes([sign]) for sign in b'()[]<>"\n,;:\t -0.e#&\x00\xff'),
        b"1e999",
        b"nan",
        b"9" * 5000,
        "٣²".encode(),
        b"",
    ]
    for _ in range(25):
        contents = [bytearray(part if isinstance(part, bytes) else part.encode()) for part in sample]
        victim = draw.choice(contents)
        for _ in range(draw.randint(1, 3)):
            at, other = draw.randint(0, len(victim)), draw.randint(0, len(victim))
            victim[at : at + draw.choice([0, 1, 1, 5, 10**4])] = draw.choice(
                [*splinters, victim[other : other + 30]]
            )
        try:
            model = read(tmp_path, *map(bytes, contents))._model
        except evenflow.InputError as error:
            message = str(error)
        else:
            assert np.all(np.isfinite(model.network.capacity) & (model.network.capacity >= 0))
            assert np.all(np.isfinite(model.demands.amount) & (model.demands.amount > 0))
            continue
        assert str(tmp_path) in message
        assert len(message) < 1000
