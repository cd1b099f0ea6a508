import csv
import json
import shutil

import networkx as nx
import pytest

import evenflow
from coordinator.objectives.checks.result import verify
from flowmodel.results.loading import Damaged
from tests.support.instances import EXAMPLES, towns


@pytest.fixture(scope="module")
def result():
    return evenflow.solve(towns())


@pytest.fixture
def folder(result, tmp_path):
    result.save(tmp_path / "out")
    return tmp_path / "out"


def rewrite(file, edit):
    table = list(csv.DictReader(file.read_text().splitlines()))
    header = list(table[0])
    edit(table)
    with file.open("w", newline="") as out:
        writer = csv.DictWriter(out, header)
        writer.writeheader()
        writer.writerows(table)


def scale(column, factor):
    def edit(table):
        row = max(table, key=lambda row: float(row[column]))
        row[column] = float(row[column]) * factor

    return edit


def test_an_untouched_result_is_accepted(result, folder):
    rewrite(folder / "paths.csv", lambda table: None)
    assert verify(towns()._model, folder)[:2] == pytest.approx((result.value, result.bound))


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("paths.csv", scale("flow", 0.9999), "should carry"),
        ("paths.csv", scale("flow", -1), "0 or more"),
        ("paths.csv", scale("flow", float("nan")), "0 or more"),
        ("paths.csv", scale("split", 0.9), "split is"),
        ("paths.csv", list.pop, "should carry"),
        ("paths.csv", lambda table: table[0].update(links="0 8"), "do not lead"),
        ("paths.csv", lambda table: table[0].update(links="99"), "not links of the network"),
        ("paths.csv", lambda table: table[0].update(nodes="Harbour > Summit"), "not those of the links"),
        ("links.csv", scale("flow", 0.99), "flow is"),
        ("links.csv", scale("utilization", 0.99), "utilization is"),
        ("links.csv", scale("capacity", 2), "capacity is"),
        ("links.csv", scale("price", 1.5), "bound is"),
        ("links.csv", scale("price", -1), "0 or more"),
        ("links.csv", lambda table: [row.update(price=0) for row in table], "bound is"),
        ("links.csv", list.pop, "has 15 rows"),
        ("commodities.csv", scale("demand", 0.5), "demand is"),
        ("commodities.csv", scale("routed", 0.5), "routed is"),
    ],
)
def test_tampered_tables_are_rejected(folder, file, edit, message):
    rewrite(folder / file, edit)
    with pytest.raises(Damaged, match=message):
        verify(towns()._model, folder)


@pytest.mark.parametrize(
    "change",
    [{key: 0.5} for key in ("value", "bound", "gap", "offered", "routed", "unroutable", "ecmp")]
    + [
        {"value": None},
        {"ecmp": 99},
        {"bandwidth": -1},
        {"ecmp_by": "hops"},
        {"restricted": True},
        {"unrounded": 0.1},
        {"rule": "magic"},
        {"objective": "fair"},
        {"status": "perfect"},
        {"settings": {"gap": -1}},
        {"format": "1"},
    ],
)
def test_a_tampered_summary_is_rejected(result, folder, change):
    (folder / "summary.json").write_text(json.dumps(result.summary | change))
    with pytest.raises(Damaged, match=r"summary\.json"):
        verify(towns()._model, folder)


def test_a_result_opens_whole(result, folder, tmp_path):
    loaded = evenflow.load(folder)
    assert (loaded.summary, loaded.paths("Harbour", "Summit")) == (
        result.summary,
        result.paths("Harbour", "Summit"),
    )
    loaded.save(tmp_path / "again")
    assert all(file.read_text() == (tmp_path / "again" / file.name).read_text() for file in folder.iterdir())


def test_a_later_format_asks_for_an_upgrade(result, folder):
    (folder / "summary.json").write_text(json.dumps(result.summary | {"format": 2}))
    with pytest.raises(evenflow.InputError, match="upgrade evenflow"):
        evenflow.load(folder)


def test_saving_replaces_a_result_and_nothing_else(result, folder):
    result.save(folder)
    (folder / "notes.txt").write_text("mine")
    result.save(folder)
    assert (folder / "notes.txt").read_text() == "mine"
    assert [path.name for path in folder.parent.iterdir()] == ["out"]
    assert len(list(folder.iterdir())) == 9
    shutil.move(folder / "notes.txt", folder / "links.csv")
    (folder / "summary.json").unlink()
    with pytest.raises(evenflow.InputError, match="not from a result"):
        result.save(folder)
    assert (folder / "links.csv").read_text() == "mine"


def test_awkward_names_stay_text(tmp_path):
    names = ["=1+1", 'say "hi", twice', "a > b", "'@home", "Zürich\nNord", "-7"]
    problem = evenflow.Problem.from_networkx(nx.cycle_graph(names), {(names[0], names[3]): 1})
    evenflow.solve(problem).save(tmp_path)
    assert verify(problem._model, tmp_path).value == pytest.approx(0.5, rel=1e-3)
    assert tuple(names[:4]) in [route.nodes for route in evenflow.load(tmp_path).paths(names[0], names[3])]
    for file in tmp_path.glob("*.csv"):
        with file.open(encoding="utf-8", newline="") as table:
            assert not any(cell.startswith(("=", "@")) for row in csv.reader(table) for cell in row)
    assert evenflow.solve(problem, tunnels=tmp_path / "paths.csv").value == pytest.approx(0.5, rel=1e-3)


def test_a_users_file_with_the_name_of_another_objectives_is_left_alone(tmp_path):
    ring = evenflow.read(EXAMPLES / "ring.json")
    (tmp_path / "prices.csv").write_text("mine")
    for objective in ("equilibrium", "congestion"):
        evenflow.solve(ring, objective).save(tmp_path)
    with pytest.raises(evenflow.InputError, match="holds a prices"):
        evenflow.solve(ring, "admission").save(tmp_path)
    assert (tmp_path / "prices.csv").read_text() == "mine"
    assert not (tmp_path / "flow.tntp").exists()
