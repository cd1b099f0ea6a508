"""Maps for a GIS."""

import json
import math
import re
import shutil
import subprocess

import networkx as nx
import numpy as np
import pytest

import evenflow
from tests.support.files import read, said

# The Ordnance Survey's worked example for its grid, and where its own transformation puts that on WGS 84.
CAISTER, ON_WGS_84 = (651409.903, 313177.270), (1.716052, 52.657979)
# On a central meridian, UTM's northing is 0.9996 times the meridian's arc, which is 4,984,944.378 m at 45°.
ON_MERIDIAN = (500000.0, 0.9996 * 4984944.378)
LINKS = "id,from,to,free_flow_time,length\np,a,b,1,40\nq,b,a,1,40\n"
TRIPS = "from,to,trips\na,b,1\n"


def nodes_at(x, y, step=40, headings="x,y"):
    return f"node,{headings}\na,{x},{y}\nb,{x + step},{y}\n"


def lines(path):
    return [(each["geometry"] or {}).get("coordinates") for each in json.loads(path.read_text())["features"]]


def metres_between(one, other):
    return 111_320 * math.hypot((one[0] - other[0]) * math.cos(math.radians(one[1])), one[1] - other[1])


def saved(problem, folder):
    (result := evenflow.solve(problem, "equilibrium")).save(folder)
    return result


@pytest.mark.parametrize(
    ("crs", "point", "known"), [(32632, ON_MERIDIAN, (9, 45)), ("EPSG:27700", CAISTER, ON_WGS_84)]
)
def test_gdal_finds_a_known_point_where_it_should_be(crs, point, known, tmp_path):
    if not shutil.which("ogrinfo"):
        pytest.skip("GDAL is not installed")
    saved(read(tmp_path, LINKS, TRIPS, nodes=nodes_at(*point), crs=crs), tmp_path / "a")
    saved(read(tmp_path, LINKS + "r,a,b,0.5,40\n", TRIPS, nodes=nodes_at(*point), crs=crs), tmp_path / "b")
    evenflow.compare(tmp_path / "a", tmp_path / "b").save(tmp_path / "c")
    for file, count, column in (("a/links.geojson", 2, "flow"), ("c/compare.geojson", 3, "flow_change")):
        shown = subprocess.run(
            ["ogrinfo", "-al", tmp_path / file], capture_output=True, text=True, check=True
        )
        assert not shown.stderr
        assert f"Feature Count: {count}" in shown.stdout
        assert f"{column}: Real" in shown.stdout
        first = re.search(r"LINESTRING \((\S+) ([^,]+),", shown.stdout).groups()
        assert metres_between(known, [float(each) for each in first]) < 1


def test_gmns_gives_the_system_and_the_geometry(tmp_path):
    x, y = ON_MERIDIAN
    bend = f'"LINESTRING ({x + 90} {y}, {x + 45} {y + 30}, {x} {y})"'
    (net := tmp_path / "net").mkdir()
    for name, text in {
        "link": "link_id,from_node_id,to_node_id,directed,geometry_id,geometry\n"
        f'1,a,b,0,,{bend}\n2,a,b,1,7,\n3,a,b,1,,"LINESTRING (9 45, 9.1 45)"\n4,a,b,1,,nonsense\n',
        "geometry": f"geometry_id,geometry\n7,{bend}\n",
        "node": nodes_at(x, y, 90, "x_coord,y_coord"),
        "config": "dataset_name,crs\nsmall,32632\n",
        "demand": TRIPS,
    }.items():
        (net / f"{name}.csv").write_text(text)
    saved(evenflow.read(net), tmp_path / "out")
    there, back, shared, astray, garbled = lines(tmp_path / "out/links.geojson")
    assert (len(there), there[0]) == (3, pytest.approx([9, 45]))
    assert metres_between(there[0], there[1]) == pytest.approx(math.hypot(45, 30), rel=0.01)
    assert there == back[::-1] == shared
    assert astray == garbled == [there[0], there[2]]
    evenflow.load(tmp_path / "out").save(tmp_path / "again")
    assert (tmp_path / "again/links.geojson").read_text() == (tmp_path / "out/links.geojson").read_text()
    (tmp_path / "out/links.geojson").unlink()
    assert evenflow.load(tmp_path / "out").summary["status"] == "converged"
    saved(evenflow.read(net, crs=32633), tmp_path / "out")
    assert lines(tmp_path / "out/links.geojson")[0][0] == pytest.approx([15, 45])


def test_a_graph_gives_its_system(tmp_path):
    graph = nx.DiGraph([("a", "b")], crs="epsg:32632")
    nx.set_node_attributes(graph, {"a": ON_MERIDIAN, "b": np.add(ON_MERIDIAN, 50).tolist()}, "pos")
    saved(evenflow.Problem.from_networkx(graph, {("a", "b"): 1}), tmp_path)
    assert lines(tmp_path / "links.geojson")[0][0] == pytest.approx([9, 45])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("nodes", "options", "why"),
    [
        (nodes_at(12.5, 30.5), {}, "not plainly degrees; name their reference system with --crs"),
        (nodes_at(*ON_MERIDIAN), {}, "not plainly degrees"),
        (nodes_at(*ON_MERIDIAN), {"crs": 4326}, "does not fit the coordinates"),
        ("node,x,y\na,,\nb,1,2\n", {"crs": 4326}, "most nodes have no coordinates"),
        (nodes_at(12.5, 30.5, 0.4), {}, ""),
        (nodes_at(12.5, 30.5, 40, "lon,lat"), {}, ""),
        (nodes_at(12.5, 30.5), {"crs": "EPSG:4326"}, ""),
    ],
)
def test_a_map_that_is_not_written_is_explained(nodes, options, why, tmp_path):
    result = saved(read(tmp_path, LINKS, TRIPS, nodes=nodes, **options), tmp_path / "out")
    assert (tmp_path / "out/links.geojson").exists() != bool(why)
    assert said(result, why) if why else lines(tmp_path / "out/links.geojson")[0][0] == [12.5, 30.5]


def test_a_wrong_system_is_refused_or_warned_of(tmp_path):
    with pytest.raises(evenflow.InputError, match=r'--crs "Mercury" is no system'):
        read(tmp_path, LINKS, TRIPS, crs="Mercury")
    result = saved(read(tmp_path, LINKS, TRIPS, nodes=nodes_at(*ON_MERIDIAN), crs=27700), tmp_path / "out")
    assert said(result, 'outside the area of "27700"')
