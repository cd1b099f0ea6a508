"""Files as spreadsheets and other tools write them. A folder of `tests/cases` may hold its expected
answer."""

import io
import json

import h5py
import numpy as np
import openpyxl
import pytest

import evenflow
from tests.support.commands import cli
from tests.support.files import demands_of, links_of, read, said
from tests.support.instances import ROOT, data

pytestmark = pytest.mark.quick
CASES = sorted((ROOT / "tests" / "cases").glob("*/expected.json"))
LINKS = "source,target,capacity\n1,2,10\n2,3,20\n"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.parent.name)
def test_a_case_gives_its_value_or_names_its_cause(case, monkeypatch):
    expected = json.loads(case.read_text())
    monkeypatch.chdir(case.parent)
    done = cli("solve", *expected["args"], "--json", code=None)
    if expected["value"] is None:
        shown = " ".join([done.stderr, *json.loads(done.stdout or "{}").get("warnings", ())])
        assert any(words in shown for words in expected["or_says"])
    else:
        assert json.loads(done.stdout)["value"] == pytest.approx(expected["value"], rel=1e-3)


def capacities(problem):
    return [capacity for _, _, capacity in links_of(problem)]


def times(problem):
    return evenflow.solve(problem, "equilibrium").table("links")["time"].tolist()


def gmns(folder, **files):
    for name, text in files.items():
        (folder / (name.replace("_yml", ".yml") if "yml" in name else f"{name}.csv")).write_text(text)
    return folder


def test_rows_of_several_periods_are_never_merged_in_silence(tmp_path):
    assert said(read(tmp_path, LINKS, "source,target,demand,plan\n1,2,3,low\n1,2,4,high"), 'differ in "plan"')
    assert not said(read(tmp_path, LINKS, "row,source,target,demand\n1,1,2,3\n2,1,2,4"), "differ in")
    stacked = "source,target,capacity,Scenario\n1,2,10,2030\n2,3,5,2030\n1,2,20,2040\n2,3,5,2040"
    with pytest.raises(evenflow.InputError, match=r'"Scenario" \("2030", "2040"\)'):
        read(tmp_path, stacked)
    assert len(links_of(read(tmp_path, stacked, columns={"period": ""}))) == 4
    assert said(read(tmp_path, "id,source,target,capacity\nx,1,2,10\nx,1,2,20"), "the same id and ends")


@pytest.mark.parametrize("missing", range(6))
def test_a_missing_reverse_row_changes_no_other_row(missing, tmp_path):
    rows = [(a, b, 5.0) for a in "abc" for b in "abc" if a != b]
    del rows[missing]
    problem = read(tmp_path, "u,v,capacity,oneway\n" + "".join(f"{a},{b},5,False\n" for a, b, _ in rows))
    assert links_of(problem) == rows
    assert said(problem, "no way back")


def test_a_workbook_as_people_keep_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(("source", "target", "capacity"))
    book.active.append(("old", "plan", 1))
    links, traffic = book.create_sheet("Next year"), book.create_sheet("Peak")
    for row in (
        ("From", "To", "Capacity"),
        (None, None, "Gbit/s"),
        ("a", "b", 10),
        (None, "c", 40),
        ("b", "c", 5),
    ):
        links.append(row)
    links.append(("Total", None, "=SUM(C3:C5)"))
    links.merge_cells("A3:A4")
    links.row_dimensions[5].hidden = True
    for row in (("From", "To", "Traffic"), ("-", "-", "MB/s"), ("a", "c", 250)):
        traffic.append(row)
    book.save(path := tmp_path / "plan.xlsx")
    problem = evenflow.read(f"{path}:Next year", f"{path}:Peak")
    assert links_of(problem) == [("a", "b", 10), ("a", "c", 40), ("b", "c", 5)]
    assert demands_of(problem) == {("a", "c"): 2}
    assert said(problem, "1 hidden row too (5)")
    assert said(problem, "line 6: left out the row of totals")
    with pytest.raises(evenflow.InputError, match='did you mean "Next year"'):
        evenflow.read(f"{path}:Next yaer")


def test_a_node_may_be_called_total_or_na(tmp_path):
    problem = read(
        tmp_path, "source,target,capacity\nNA,m,1\nTotal,NA,2", "source,target,demand\nNA,m,1\nTotal,NA,2"
    )
    assert demands_of(problem) == {("NA", "m"): 1, ("Total", "NA"): 2}


def test_one_odd_cell_never_drops_its_column(tmp_path):
    statuses = (
        "source,target,capacity,ifOperStatus\na,b,1,up(1)\na,b,1,down(2)\na,b,1,maintenance\na,b,1,flapping"
    )
    assert capacities(problem := read(tmp_path, statuses)) == [1, 0, 0, 1]
    assert said(problem, '"flapping"')
    with pytest.raises(evenflow.InputError, match=r'line 3: weight "tbd" is not a number'):
        read(tmp_path, "source,target,capacity,ospf_cost\na,b,1,10\nb,c,1,tbd\nc,a,1,20")
    assert said(
        read(tmp_path, "source,target,capacity,ospf_cost\na,b,1,low\nb,c,1,high"), '"high" is no number'
    )
    roads = "source,target,capacity,length_km,speed_kph,alpha\n1,2,9,500 m,30,0\n2,3,9,1.609344,{},0"
    trips = "source,target,demand\n1,3,1"
    assert times(read(tmp_path, roads.format("20 mph"), trips)) == pytest.approx([1, 3])
    assert times(read(tmp_path, roads.format(""), trips, free_speed=1.609344)) == pytest.approx([1, 60])
    with pytest.raises(evenflow.InputError, match='line 3: free_speed "fast" is not a number'):
        times(read(tmp_path, roads.format("fast"), trips))


def test_a_column_of_nodes_is_no_parameter(tmp_path):
    links = "A,B,source,target,capacity,free_flow_time\n800,900,x,y,10,1"
    assert times(read(tmp_path, links, "source,target,demand\nx,y,10")) == pytest.approx([1.15])


def test_gmns_as_its_tools_write_it(tmp_path):
    folder = gmns(
        tmp_path,
        link="link_id,from_node_id,to_node_id,capacity,lanes,directed,allowed_uses\n"
        "1,1,2,900,NaN,NaN,auto\n2,1,2,NaN,2,1,heavy\n3,1,2,500,1,1,NaN",
        use_group='use_group,uses\nheavy,"truck, bus"',
        classes="class,uses,demands\nlorry,truck,demand.csv",
        demand="source,target,volume\n1,2,30",
        settings_yml="agents: [{type: a}]\ndemand_files:\n  - {file_name: demand.csv, scale_factor: 2}",
    )
    assert capacities(problem := evenflow.read(folder)) == [900, 0, 500]
    assert demands_of(problem) == {("1", "2"): 60}
    assert said(problem, 'did not use "agents"')
    assert demands_of(evenflow.read(folder, scale=3)) == {("1", "2"): 90}
    lorries = evenflow.read(folder, classes=folder / "classes.csv")
    assert capacities(lorries) == [900, 3998, 500]
    assert lorries._model.vehicles[0].allowed is None


def test_capacities_are_multiplied_by_lanes_unless_they_go_with_them(tmp_path):
    links = "link_id,from_node_id,to_node_id,capacity,lanes\n1,1,2,{},2\n2,2,3,1500,1"
    assert capacities(read(tmp_path, links.format(1800))) == [3600, 1500]
    assert capacities(read(tmp_path, links.format(3000))) == [3000, 1500]
    assert capacities(read(tmp_path, links.format(3000), columns={"lanes": "lanes"})) == [6000, 1500]


@pytest.mark.parametrize("absent", [-1, 99999, 1e20, np.nan])
def test_cells_that_an_omx_matrix_marks_as_absent_are_no_demand(absent, tmp_path):
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/cars"] = np.array([[absent, 4, absent], [0, absent, 5], [absent] * 3], np.float32)
        file["data/cars"].attrs["NA"] = absent
    problem = evenflow.read(io.StringIO(LINKS), tmp_path / "trips.omx")
    assert demands_of(problem) == {("1", "2"): 4, ("2", "3"): 5}


def test_demands_as_json_records_and_as_triples(tmp_path):
    wanted = {("1", "2"): 4, ("2", "3"): 5, ("1", "3"): 6}
    records = json.dumps(
        [{"src": int(a), "dst": int(b), "traffic": amount} for (a, b), amount in wanted.items()]
    )
    assert demands_of(read(tmp_path, LINKS, records)) == wanted
    for spell in (str, int):
        triples = [(spell(a), spell(b), amount) for (a, b), amount in wanted.items()]
        for count in (2, 3):
            problem = evenflow.read(io.StringIO(LINKS), triples[:count])
            assert demands_of(problem) == dict(list(wanted.items())[:count])
    assert demands_of(evenflow.read(io.StringIO(LINKS), [[0, 4, 6], [0, 0, 5], [0, 0, 0]])) == wanted


def test_parquet_tables(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(arrow.table({"src": [1, 2], "dst": [2, 3], "capacity": [10.0, 20.0]}), tmp_path / "a")
    parquet.write_table(arrow.table({"src": [1, 1], "dst": [3, 2], "demand": [4.5, None]}), tmp_path / "b")
    problem = evenflow.read(tmp_path / "a", tmp_path / "b")
    assert (capacities(problem), demands_of(problem)) == ([10, 20], {("1", "3"): 4.5})
    with pytest.raises(evenflow.InputError, match="not a whole Parquet file"):
        read(tmp_path, (tmp_path / "a").read_bytes()[:-20])


def test_roadef_s_time_slots_are_a_series():
    network, traffic = (data("roadef", f"setA-01-{kind}.json") for kind in ("net", "tm"))
    volumes = np.array([each["v"] for each in json.loads(traffic.read_text())["demands"]])
    rows = evenflow.replay(evenflow.read(network), traffic).rows
    assert [row["offered"] for row in rows] == pytest.approx(volumes.sum(axis=0))
    assert max(row["bound"] for row in rows) <= 0.929383  # The best known routing by segments.


def test_the_remedy_of_a_refusal_works(tmp_path):
    with pytest.raises(evenflow.InputError, match="--column demand=HEADER"):
        read(tmp_path, LINKS, "O,D,AM7\n1,2,3")
    assert demands_of(read(tmp_path, LINKS, "O,D,AM7\n1,2,3", columns={"demand": "AM7"})) == {("1", "2"): 3}
    with pytest.raises(evenflow.InputError, match='"source target capacity"'):
        read(tmp_path, "Ash,North Elm,South 3\n")
    assert capacities(read(tmp_path, "source target capacity\nAsh,North Elm,South 3\n")) == [3]
    assert capacities(read(tmp_path, "source,target,capacity\na,b,Unlimited\nb,c,2")) == [2e6, 2]
