"""Zones of several nodes or several centroids."""

import io

import numpy as np
import pandas as pd
import pytest

import evenflow
from tests.support.files import read, said, table_rows

LINKS = "from,to,free_flow_time,b,capacity\n" + "".join(
    f"{a},{b},{time},0,100\n"
    for a, b, time in ["as1", "sc1", "cb9", "dt1", "sd1", "sx3", "xy9", "yt3", "pa1", "tb1"]
)
AREAS = "node,zone_id,x,y\np,1,0,1\na,1,2,3\nc,2,,\ny,2,,\nb,3,,\nt,3,,\ns,,,\n"
TRIPS = "o_zone_id,d_zone_id,volume\n1,3,10\n2,3,5\n"


def routes(result):
    return {row["nodes"]: row["flow"] for row in table_rows(result, "paths") if row["flow"]}


@pytest.mark.quick
def test_trips_use_the_nearest_nodes_and_no_zone_is_a_short_cut(tmp_path):
    problem = read(tmp_path, LINKS, TRIPS, nodes=AREAS, down="d-t")
    result = evenflow.solve(problem, "equilibrium", skims=True)
    assert routes(result) == {"zone 1 > a > s > c > b > zone 3": 10, "zone 2 > y > t > zone 3": 5}
    assert result.summary["total_time"] == 10 * 11 + 5 * 3
    assert said(result, "trips begin and end at any node of their zones")
    assert not any("did not use" in warning for warning in result.summary["warnings"])
    assert evenflow.verify(problem, result)


@pytest.mark.parametrize("objective", ["congestion", "throughput", "cost", "fair", "system-optimum"])
def test_every_objective_takes_such_zones(objective, tmp_path):
    problem = read(tmp_path, LINKS, TRIPS, nodes=AREAS)
    result = evenflow.solve(problem, objective)
    assert result.summary["routed"] == pytest.approx(15, rel=0.02)
    assert evenflow.verify(problem, result)


def test_connectors_never_fail_and_are_never_bought(tmp_path):
    problem = read(tmp_path, LINKS, TRIPS, nodes=AREAS, scale=20)
    assert not any("zone" in row["failure"] for row in evenflow.failures(problem).rows)
    plan = evenflow.upgrade(problem, module=100)
    assert len(plan.table("network")) == 10
    assert evenflow.verify(problem, plan)
    assert evenflow.inspect(problem)["greatest_capacity"] == 100


def test_every_form_of_demands_may_name_such_zones(tmp_path):
    network, nodes = tmp_path / "links", tmp_path / "nodes"
    expected = routes(evenflow.solve(read(tmp_path, LINKS, TRIPS, nodes=AREAS), "equilibrium"))
    matrix = np.array([[0, 0, 10], [0, 0, 5], [0, 0, 0]])
    labelled = pd.DataFrame(matrix, [1, 2, 3], [1, 2, 3])
    classes = pd.DataFrame({"class": ["car"], "demands": [str(tmp_path / "demands")]})
    for demands, options in (
        (matrix, {}),
        (labelled, {}),
        ({(1, 3): 10, (2, 3): 5}, {}),
        (None, {"classes": classes}),
    ):
        problem = evenflow.read(network, demands, nodes=nodes, **options)
        assert routes(evenflow.solve(problem, "equilibrium")) == expected
    steps = evenflow.replay(evenflow.read(network, nodes=nodes), [matrix, 2 * matrix], "equilibrium").rows
    assert [row["total_cost"] for row in steps] == [45, 90]


def test_demands_that_name_nodes_get_no_connectors(tmp_path):
    assert evenflow.inspect(read(tmp_path, LINKS, "from,to,trips\np,b,1\n", nodes=AREAS))["links"] == 10
    alike = read(
        tmp_path,
        "from,to\n1,2\n2,3\n3,4\n",
        "from,to,trips\n1,2,1\n",
        nodes="node,zone_id\n1,2\n2,1\n3,1\n4,2\n",
    )
    assert evenflow.inspect(alike)["links"] == 3
    assert said(alike, "taken to name nodes, though zones have the same ids")


def test_an_estimate_names_the_zones(tmp_path):
    problem = read(tmp_path, LINKS, TRIPS, nodes=AREAS)
    evenflow.estimate(problem, io.StringIO("id,count\na-s,20\n"), "equilibrium").save(tmp_path / "out")
    assert (tmp_path / "out/demands.csv").read_text().startswith("o_zone_id,d_zone_id,demand\n1,3,")


@pytest.mark.parametrize(("through", "time"), [(False, 16), (True, 3)])
def test_a_zone_may_have_several_centroids(through, time, tmp_path):
    nodes = "node,zone_id,is_centroid\na,1,1\nc,2,1\nd,2,1\nt,3,1\ns,,0\n"
    problem = read(tmp_path, LINKS, TRIPS, nodes=nodes, through_zones=through)
    result = evenflow.solve(problem, "equilibrium")
    assert [row["time"] for row in table_rows(result, "commodities")] == [time, 1]
    assert evenflow.verify(problem, result)
