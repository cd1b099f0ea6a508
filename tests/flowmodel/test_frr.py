"""FRR's dumps: from real routers, whose kernels say where traffic goes, and with others' quirks."""

import copy
import io
import json
import os
from pathlib import Path

import pytest

import evenflow
from tests.support.commands import cli_json
from tests.support.frr import Cable, Laboratory
from tests.support.waiting import until

DUMPS = Path(__file__).with_name("frr")
"""What the laboratory gave. With EVENFLOW_KEEP_DUMPS set, its test writes these anew."""
COMMANDS = {"isis": "show isis mpls-te database json", "ospf": "show ip ospf mpls-te database json"}
ABILENE = (
    "nycm-chin nycm-wash chin-ipls wash-atla sttl-snva sttl-dnvr snva-losa snva-dnvr losa-hstn dnvr-kscy"
    " kscy-hstn kscy-ipls hstn-atla atla-ipls kscy-ipls"
)
"""Abilene's cables, with one doubled. A few of the made-up metrics differ by direction."""
CABLES = [
    Cable(*ends.split("-"), (10, 20 if at % 5 == 2 else 10), 1e11 if at % 2 else 1e10, 500 + 100 * at)
    for at, ends in enumerate(ABILENE.split())
]
ROUTERS = sorted({end for cable in CABLES for end in cable[:2]})


def check_dump(protocol, dump, next_hops):
    """A cable is known by its delay, which no other has."""
    names = {name: name if protocol == "isis" else f"10.0.0.{at}" for at, name in enumerate(ROUTERS, 1)}
    problem = evenflow.read(io.StringIO(dump), gravity="100G")
    result = evenflow.solve(problem, routing="igp")
    links = result.table("links")
    cable = [round(delay - 500) // 100 for delay in links["delay"]]
    assert sorted(zip(links["source"], links["weight"], links["capacity"], cable, strict=True)) == sorted(
        (names[each[end]], each.metrics[end], each.bits, at)
        for at, each in enumerate(CABLES)
        for end in (0, 1)
    )
    assert len(set(zip(links["id"], cable, strict=True))) == len(set(links["id"])) == len(CABLES)
    assert evenflow.inspect(problem)["sids"] == {names[name]: at for at, name in enumerate(ROUTERS, 1)}
    assert (result.summary["delay_unit"], result.summary["warnings"]) == ("µs", [])
    ours = {
        source: {
            target: sorted({cable[route.links[0]] for route in result.paths(names[source], names[target])})
            for target in ROUTERS
            if target != source
        }
        for source in ROUTERS
    }
    assert ours == next_hops
    assert any(len(hops) > 2 for each in ours.values() for hops in each.values())


@pytest.mark.quick
@pytest.mark.parametrize("protocol", COMMANDS)
def test_a_dump_gives_the_next_hops_that_the_kernels_had(protocol):
    hops = json.loads((DUMPS / f"{protocol}-next-hops.json").read_text())
    check_dump(protocol, (DUMPS / f"{protocol}.json").read_text(), hops)


@pytest.mark.large
@pytest.mark.parametrize("protocol", COMMANDS)
def test_real_routers_forward_as_their_dump_says(protocol):
    seen = {}

    def agrees():
        seen["dump"] = lab.show(ROUTERS[0], COMMANDS[protocol])
        seen["hops"] = {
            name: {other: sorted(hops) for other, hops in lab.next_hops(name).items()} for name in ROUTERS
        }
        try:
            check_dump(protocol, seen["dump"], seen["hops"])
        except (AssertionError, KeyError, evenflow.InputError) as error:
            seen["error"] = error
            return False
        return True

    with Laboratory(protocol, CABLES) as lab:
        try:
            until(agrees, 120, 3)
        except AssertionError:
            raise seen["error"] from None
    if os.environ.get("EVENFLOW_KEEP_DUMPS"):
        DUMPS.mkdir(exist_ok=True)
        (DUMPS / f"{protocol}.json").write_text(json.dumps(json.loads(seen["dump"])) + "\n")
        (DUMPS / f"{protocol}-next-hops.json").write_text(json.dumps(seen["hops"], sort_keys=True) + "\n")


@pytest.fixture
def dump():
    return json.loads((DUMPS / "isis.json").read_text())


def facts(dump, **options):
    return evenflow.inspect(evenflow.read(io.StringIO(json.dumps(dump)), gravity="100G", **options))


@pytest.mark.quick
def test_the_ipv6_edges_of_a_link_do_not_double_it(dump):
    whole, edges = facts(dump), dump["ted"]["edges"]
    for edge in list(edges):
        edges.insert(0, twin := copy.deepcopy(edge))
        for end in ("local", "remote"):
            del twin["edge-attributes"][f"{end}-address"], edge["edge-attributes"][f"{end}-address-v6"]
    split = facts(dump)
    assert "took 30 IPv6 edges for the same links" in split["warnings"][0]
    assert split | {"warnings": []} == whole
    del edges[-1]
    assert facts(dump)["links"] == 30


@pytest.mark.quick
def test_what_is_no_capacity_or_no_link_is_named(dump):
    edges = dump["ted"]["edges"]
    whole = facts(dump)
    del edges[0]["remote-vertex-id"]
    assert facts(dump) == whole
    edges[0]["edge-attributes"]["local-address"] = "10.9.9.9"
    assert "left out 1 edge with no router at one end" in facts(dump)["warnings"][0]
    edges[1]["edge-attributes"]["max-link-bandwidth"] = 176258176.0
    with pytest.raises(evenflow.InputError, match=r"edges\[1\]: no capacity on 1 link"):
        facts(dump)
    assert facts(dump, capacity="1G")["least_capacity"] == 1e9
    with pytest.raises(evenflow.InputError, match='no list under "edges"'):
        facts({"ted": {"vertices": []}})


@pytest.mark.quick
def test_the_risk_groups_of_a_dump_can_fail(dump, tmp_path):
    for edge in dump["ted"]["edges"]:
        if edge["edge-attributes"]["delay"] in (500, 600):
            edge["edge-attributes"]["srlgs"] = [{"srlg": 7}, {"srlg": edge["edge-attributes"]["delay"]}]
    (tmp_path / "ted.json").write_text(json.dumps(dump))
    rows = cli_json(
        "failures", tmp_path / "ted.json", "--gravity", "9G", "--of", "groups", "--routing", "igp"
    )["rows"]
    assert {row["failure"]: row["cut_off"] > 0 for row in rows} == {"7": True, "500": False, "600": False}
