"""One random problem, written in every format and spelling that can hold it."""

import io
import json
import random

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evenflow
from flowmodel import progress
from flowmodel.formats.parsing.numbering import number_cells
from flowmodel.formats.parsing.rows import JOINT, Rows, plain_columns
from flowmodel.formats.parsing.text import Text
from tests.support.files import demands_of, links_of, said

pytestmark = pytest.mark.quick
SPELLINGS = {
    "source": ["source", "From", "src", "a_node", "Origin", "node_object_name", "Local Router"],
    "target": ["target", "To", "dst", "b_node", "Destination", "remote_node_object_name", "Remote Router"],
    "capacity": ["capacity", "Bandwidth", "bw", "cap", "link_capacity", "max_bandwidth", "capacity_ab"],
    "weight": ["weight", "metric", "IGP_Metric", "ospf_cost", "igp_cost"],
    "free_flow_time": ["free_flow_time", "fftt", "travel_time", "VDF_fftt1", "t0"],
    "demand": ["demand", "Traffic", "volume", "trips", "total"],
}


class Writer:
    """Writes a problem's links and demands, perhaps with a further column."""

    def __init__(self, seed, folder, extra=None):
        self.draw, self.folder, self.extra = random.Random(seed), folder, {extra: 7} if extra else {}
        draw, self.size = self.draw, self.draw.randint(3, 6)
        self.nodes = list(range(1, self.size + 1))
        pairs = [(a, b) for a in self.nodes for b in self.nodes if a != b]
        ring = {(node, node % self.size + 1) for node in self.nodes}
        self.links = [
            (a, b, draw.randint(8, 9999) / 4, draw.randint(1, 99), draw.randint(1, 40) / 2)
            for a, b in sorted(ring | set(draw.sample(pairs, 2)))
        ]
        self.demands = {pair: draw.randint(1, 999) / 2 for pair in draw.sample(pairs, draw.randint(1, 6))}
        self.matrix = np.array([[self.demands.get((a, b), 0.0) for b in self.nodes] for a in self.nodes])

    def file(self, content):
        path = self.folder / str(self.draw.random())
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def frame(self, rows, *names):
        frame = pd.DataFrame(rows, columns=[self.draw.choice(SPELLINGS[name]) for name in names])
        frame = frame.assign(**self.extra)
        return frame[self.draw.sample(list(frame.columns), len(frame.columns))]

    def tables(self, frame):
        yield frame
        for style in ({}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": "|"}, {"sep": " "}):
            yield self.file(
                frame.to_csv(index=False, **style).encode(self.draw.choice(["utf-8-sig", "utf-16"]))
            )
        book = openpyxl.Workbook()
        for row in [list(frame.columns), *frame.astype(object).to_numpy().tolist()]:
            book.active.append(row)
        book.save(out := io.BytesIO())
        yield self.file(out.getvalue())

    def networks(self):
        """Yield each form of the network, with which of weight and free_flow_time it holds."""
        both, extra = ("weight", "free_flow_time"), self.extra
        frame = self.frame(self.links, "source", "target", "capacity", *both)
        yield from ((table, both) for table in self.tables(frame))
        yield (
            self.file(
                "INTERFACES_TABLE\n"
                + frame.to_csv(sep="\t", index=False)
                + "\nNODES_TABLE\nname\tlon\tlat\n1\t0\t0\n"
            ),
            both,
        )
        graph, names = nx.DiGraph(), [self.draw.choice(SPELLINGS[name]) for name in ("capacity", *both)]
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(
            (a, b, dict(zip(names, cells, strict=True)) | extra) for a, b, *cells in self.links
        )
        yield graph, both
        yield self.file(json.dumps(nx.node_link_data(graph))), both
        yield self.file("\n".join(nx.generate_graphml(graph))), both
        yield self.file("\n".join(nx.generate_gml(graph))), both
        edges = (
            f"{a} -> {b} [{', '.join(f'{k}={v}' for k, v in data.items())}]"
            for a, b, data in graph.edges(data=True)
        )
        yield self.file(f"digraph {{ {'; '.join(edges)} }}"), both
        heading, cell = " ".join(extra), " 7" * len(extra)
        rows = "".join(f"{a} {b} {c} 1 {t} 0.15 4{cell} ;\n" for a, b, c, _, t in self.links)
        yield (
            self.file(f"<FIRST THRU NODE> 1\n~ tail head capacity length fftt b power {heading}\n{rows}"),
            both[1:],
        )
        nodes = "".join(f"{node} 0 0\n" for node in self.nodes)
        rows = "".join(f"e{a}{b} {a - 1} {b - 1} {w} {c} 1{cell}\n" for a, b, c, w, _ in self.links)
        edges = f"EDGES {len(self.links)}\nlabel src dest weight bw delay {heading}\n{rows}"
        yield self.file(f"NODES {self.size}\nlabel x y\n{nodes}{edges}"), both[:1]
        (folder := self.folder / f"gmns{self.draw.random()}").mkdir(exist_ok=True)
        columns = ["link_id", "from_node_id", "to_node_id", "capacity", "lanes", "length", "free_speed"]
        rows = [(f"{a}{b}", a, b, c / 2, 2, t / 2, 30) for a, b, c, _, t in self.links]
        pd.DataFrame(rows, columns=columns).assign(**extra).to_csv(folder / "link.csv", index=False)
        yield folder, both[1:]

    def demand_tables(self):
        rows = [(*pair, amount) for pair, amount in self.demands.items()]
        yield from self.tables(self.frame(rows, "source", "target", "demand"))

    def demand_forms(self):
        yield from self.demand_tables()
        frame = pd.DataFrame(self.matrix, self.nodes, self.nodes)
        yield from (self.demands, self.matrix, frame, frame.stack(), self.file(frame.to_csv()))
        yield self.file(frame.to_csv(index=False, header=False))
        yield self.file(frame.to_csv(index=False))
        yield self.file(" ".join(map(str, self.matrix.ravel())))
        np.save(out := io.BytesIO(), self.matrix)
        yield self.file(out.getvalue())
        with h5py.File(out := io.BytesIO(), "w") as file:
            file["data/trips"], file["lookup/taz"] = self.matrix, self.nodes
        yield self.file(out.getvalue())
        pairs = self.demands.items()
        yield self.file("<END OF METADATA>\n" + "".join(f"Origin {a}\n{b} : {x};\n" for (a, b), x in pairs))
        rows = "".join(f"d{a}{b} ( {a} {b} ) 1 {x} UNLIMITED\n" for (a, b), x in pairs)
        yield self.file(f"?SNDlib native format\nDEMANDS (\n{rows})\n")


def problem_of(network, demands):
    return (evenflow.Problem.from_networkx if isinstance(network, nx.Graph) else evenflow.read)(
        network, demands
    )


@given(seed=st.integers(0, 10**9))
@settings(max_examples=15)
def test_every_format_reads_alike(seed, tmp_path):
    writer = Writer(seed, tmp_path)
    for form, holds in writer.networks():
        problem = problem_of(form, writer.demands)
        network, links = problem._model.network, links_of(problem)
        order = sorted(range(len(links)), key=links.__getitem__)
        assert sorted(links) == [(str(a), str(b), capacity) for a, b, capacity, *_ in writer.links]
        if "weight" in holds:
            assert network.weight[order].tolist() == [link[3] for link in writer.links]
        if "free_flow_time" in holds:
            assert network.roads.free_flow_time[order].tolist() == [link[4] for link in writer.links]
    links = next(writer.networks())[0]
    for form in writer.demand_forms():
        wanted = {(str(a), str(b)): amount for (a, b), amount in writer.demands.items()}
        assert demands_of(evenflow.read(links, form)) == wanted


@given(seed=st.integers(0, 10**9), name=st.from_regex(r"[qxk][a-z]{2,6}_[0-9]", fullmatch=True))
@settings(max_examples=10)
def test_an_unknown_column_is_named_in_every_format(seed, name, tmp_path):
    plain, extended = Writer(seed, tmp_path), Writer(seed, tmp_path, extra=name)
    for form, _ in extended.networks():
        assert said(problem_of(form, plain.demands), f'"{name}"')
    links = next(plain.networks())[0]
    for form in extended.demand_tables():
        assert said(evenflow.read(links, form), f'"{name}"')


@given(st.lists(st.text("Aé1 \xa0,#", max_size=7), min_size=1, max_size=6))
def test_the_quick_way_of_splitting_a_table_agrees_with_the_careful_one(lines):
    text = Text("table", "x,y\n" + "\n".join(lines))
    if (columns := plain_columns(text, ",", 1, 2)) is not None:
        cells = ([cell for piece in pieces for cell in piece.split(JOINT)] for pieces in columns)
        quick = zip(*cells, strict=True)
        careful = [row for batch in Rows(text, ",", 1).batches(2) for row in batch.rows]
        assert [[cell.strip() for cell in row] for row in quick] == [
            [cell.strip() for cell in row] for row in careful
        ]


@pytest.mark.parametrize("quote", ["", '"'])
def test_an_error_deep_in_a_large_table_names_its_line_and_reading_reports_progress(quote):
    demands = "Title\nfrom,to,demand\n" + f"{quote}A{quote},B,1.5\n" * 50_000 + "A,B,oops\n"
    with progress.phase("") as reading, pytest.raises(evenflow.InputError, match='line 50003: demand "oops"'):
        evenflow.read(io.StringIO("from,to\nA,B"), io.StringIO(demands))
    assert 'column "demand"' in reading.task
    assert 0 < reading.share < 1


@given(st.lists(st.lists(st.text("AB é", max_size=40), min_size=1, max_size=8), min_size=1, max_size=4))
def test_cells_are_numbered_in_order_of_first_mention(pieces):
    cells = [cell for piece in pieces * 2 for cell in piece]
    names, codes = number_cells(JOINT.join(piece) for piece in pieces * 2)
    assert names == list(dict.fromkeys(cells))
    assert [names[code] for code in codes] == cells
