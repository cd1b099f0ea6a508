"""Exported configuration: FRR's own parser, a model of what the commands do, and real routers."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import evenflow
from evenflow.exporting.commands import plain_names
from tests.flowmodel.test_frr import CABLES, DUMPS, ROUTERS
from tests.support.commands import cli
from tests.support.frr import Laboratory
from tests.support.routers import backbone, write_csv, write_inputs, write_policies
from tests.support.waiting import until

ODD = ["r0", "R0", "a b\nno router isis", "../up", "x; reload", "{{ 7*7 }}", "é", "r0.rollback", "-", "=1"]
HEADER = ("router", "loopback", "sid", "msd", "link", "interface")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A plan that adds, alters and removes policies and changes weights, for routers with odd names."""
    folder, (links, demands) = tmp_path_factory.mktemp("export"), backbone(3, nodes=10, pairs=50)
    name = {f"r{at}": each for at, each in enumerate(ODD)}
    links = [link._replace(source=name[link.source], target=name[link.target]) for link in links]
    demands = {(name[a], name[b]): amount for (a, b), amount in demands.items()}
    today = {pair: [each for each in ODD if each not in pair][-2:] for pair in list(demands)[:25]}
    problem = evenflow.read(*write_inputs(folder, links, demands))
    plan = evenflow.tune(problem, policies=write_policies(folder, today), max_policies=25, max_weights=2)
    plan.save(folder / "plan")
    assert {(row["kind"], bool(row["old"]), bool(row["new"])) for row in plan.rows} >= {
        ("weight", True, True), ("policy", False, True), ("policy", True, True), ("policy", True, False),
    }  # fmt: skip
    rows = [(each, f"10.0.0.{at + 1}/32", at + 1, 3, "", "") for at, each in enumerate(ODD)]
    rows += [(link.source, "", "", "", at, f"eth{at}") for at, link in enumerate(links)]
    write_csv(folder / "routers.csv", HEADER, rows)
    return folder, plan, links, today


def accepted_by_frr(file):
    if not shutil.which("vtysh"):
        pytest.skip("FRR is not installed")
    found = subprocess.run(["vtysh", "-C", "-f", file], capture_output=True, text=True, check=False)
    return found.returncode == 0 and "Unknown command" not in found.stderr


class Router:
    """Carries out FRR's commands, and refuses a policy whose segment list does not exist."""

    def __init__(self, policies, metrics):
        self.policies, self.metrics, self.lists = dict(policies), dict(metrics), {}

    def load(self, file):
        for line in file.read_text().splitlines():
            match line.split():
                case ["interface", port] | ["policy", "color", "100", "endpoint", port]:
                    within = port
                case ["isis", "metric", weight]:
                    self.metrics[within] = int(weight)
                case ["segment-list", within]:
                    self.lists[within] = []
                case ["index", _, "mpls", "label", label]:
                    self.lists[within].append(int(label))
                case ["candidate-path", *_, "explicit", "segment-list", name]:
                    self.policies[within] = self.lists[name]
                case ["no", "policy", "color", "100", "endpoint", endpoint]:
                    del self.policies[endpoint]
                case ["no", "segment-list", name]:
                    gone = self.lists.pop(name)
                    assert not any(gone is each for each in self.policies.values())
                case words:
                    assert words[0] in ("!", "exit", "segment-routing", "traffic-eng")


def state(router, links, policies):
    number = {each: at + 1 for at, each in enumerate(ODD)}
    return (
        {
            f"10.0.0.{number[target]}": [16000 + number[each] for each in (*waypoints, target)]
            for (source, target), waypoints in policies.items()
            if source == router
        },
        {f"eth{at}": link.weight for at, link in enumerate(links) if link.source == router},
    )


def test_the_files_make_the_plan_and_the_rollbacks_undo_it(planned, tmp_path):
    folder, plan, links, today = planned
    cli("export", folder / "plan", "--routers", folder / "routers.csv", "--to", "frr", "--out", tmp_path)
    changed = [
        link._replace(weight=row["weight"]) for link, row in zip(links, plan.table("weights"), strict=True)
    ]
    policies = {
        (row["source"], row["target"]): row["waypoints"].split(" > ") for row in plan.table("policies")
    }
    nodes = evenflow.load(folder / "plan").table("nodes")["node"]
    stems = plain_names(nodes)
    assert len({stem.lower() for stem in stems if re.fullmatch(r"[A-Za-z0-9][\w.]*", stem, re.ASCII)}) == len(
        ODD
    )
    for name, stem in zip(nodes, stems, strict=True):
        router = Router(*state(name, links, today))
        for suffix, wanted in ((".conf", (changed, policies)), (".rollback.conf", (links, today))):
            if (tmp_path / f"{stem}{suffix}").exists():
                router.load(tmp_path / f"{stem}{suffix}")
            assert (router.policies, router.metrics) == state(name, *wanted)


@pytest.mark.parametrize("protocol", ["isis", "ospf"])
def test_frr_accepts_every_file(protocol, planned, tmp_path):
    files = evenflow.export(planned[0] / "plan", planned[0] / "routers.csv", protocol=protocol, out=tmp_path)
    assert len(files) > 10
    assert all(map(accepted_by_frr, tmp_path.iterdir()))
    files[0].write_text("isis metric ten\n")
    assert not accepted_by_frr(files[0])


@pytest.mark.parametrize("vendor", ["iosxr", "junos"])
def test_the_other_vendors_files_say_that_they_are_unchecked(vendor, planned, tmp_path):
    with pytest.warns(UserWarning, match="no device has checked"):
        files = evenflow.export(
            planned[0] / "plan", planned[0] / "routers.csv", vendor, protocol="isis", out=tmp_path
        )
    for text in map(Path.read_text, files):
        assert "No device has checked" in text.splitlines()[0]
        used = re.findall(r"(?:explicit segment-list|primary) (\S+)", text)
        assert all(re.search(f"^(set|segment-routing) .*segment-list {name}\\b", text, re.M) for name in used)
    assert any("label 1600" in file.read_text() for file in files)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",eth", ",eth\t", "interface .* is no plain name"),
        ("10.0.0.1/32", "10.0.0.1 exit", r"line 2: loopback .* is no IP address"),
        ("10.0.0.2/32", "10.0.0.1", r'line 3: loopback "10.0.0.1" is that of "r0" too'),
        (",3,,", ",1,,", "maximum SID depth is 1; plan again with --max-segments 1"),
        ("loopback,sid", "loopback,other", "has no sid"),
        (",interface", ",other", "has no interface"),
    ],
)
def test_what_cannot_be_configured_is_refused_and_nothing_is_written(old, new, message, planned, tmp_path):
    (tmp_path / "r.csv").write_text((planned[0] / "routers.csv").read_text().replace(old, new))
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.export(planned[0] / "plan", tmp_path / "r.csv", protocol="isis", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_template_gets_plain_values_and_an_export_replaces_only_its_own_files(planned, tmp_path):
    def export(text):
        (template := tmp_path / "own.j2").write_text(text)
        arguments = (planned[0] / "plan", planned[0] / "routers.csv")
        return evenflow.export(*arguments, template=template, protocol="isis", out=tmp_path)

    export("first")
    assert all(
        re.fullmatch(r"[\w.]+ \d+", file.read_text()) for file in export("{{ router }} {{ changes[0].step }}")
    )
    for text, message in (
        ("{{ router.__class__.__mro__ }}", "line 1"),
        ("\n{{ nothing }}", "line 2"),
        ("{% if", "line 1"),
    ):
        with pytest.raises(evenflow.InputError, match=f"own.j2 {message}"):
            export(text)
    (tmp_path / ".exported").unlink()
    with pytest.raises(evenflow.InputError, match="not from an export"):
        export("second")


def test_a_dump_gives_the_labels_and_limits_each_routers_policies(tmp_path):
    dump = json.loads((DUMPS / "isis.json").read_text())
    for vertex in dump["ted"]["vertices"]:
        number = 1 + ROUTERS.index(vertex["name"])
        vertex["segment-routing"] |= {"msd": 1 + number % 2, "srgb-lower": 20000 + 1000 * number}
    (ted := tmp_path / "ted.json").write_text(json.dumps(dump))
    plan = evenflow.tune(evenflow.read(ted, gravity="100G"), max_policies=3)
    plan.save(tmp_path / "plan")
    files = {file.name: file.read_text() for file in evenflow.export(tmp_path / "plan", ted)}
    assert plan.rows
    for row in plan.rows:
        source, waypoint, target = (1 + ROUTERS.index(row[name]) for name in ("source", "new", "target"))
        labels = (20000 + 1000 * source + waypoint, 20000 + 1000 * waypoint + target)
        assert source % 2
        assert "label {}\n   index 20 mpls label {}\n".format(*labels) in files[f"{row['source']}.conf"]


@pytest.mark.large
@pytest.mark.parametrize("protocol", ["isis", "ospf"])
def test_real_routers_forward_as_predicted_after_the_export_and_after_its_rollback(protocol, tmp_path):
    rows = [
        (each[end], each[1 - end], f"e{at}", each.bits, each.metrics[end])
        for at, each in enumerate(CABLES)
        for end in (0, 1)
    ]
    network = write_csv(tmp_path / "links.csv", ("source", "target", "id", "capacity", "weight"), rows)
    routers = write_csv(
        tmp_path / "routers.csv", ("router", "id", "interface"), [(a, e, e) for a, _, e, *_ in rows]
    )
    problem = evenflow.read(network, gravity=1e11)
    evenflow.tune(problem, max_weights=4).save(tmp_path / "plan")
    evenflow.export(tmp_path / "plan", routers, protocol=protocol)

    def predicted(weights):
        result = evenflow.solve(problem, routing="igp", weights=weights)
        return {
            a: {b: {p.links[0] // 2 for p in result.paths(a, b)} for b in ROUTERS if b != a} for a in ROUTERS
        }

    today, planned = predicted(None), predicted(tmp_path / "plan/weights.csv")
    assert today != planned
    with Laboratory(protocol, CABLES) as lab:
        for suffix, wanted in (("none", today), ("conf", planned), ("rollback.conf", today)):
            for name in ROUTERS:
                if (file := tmp_path / f"plan/frr/{name}.{suffix}").exists():
                    lab.push(name, file)
            until(lambda wanted=wanted: {name: lab.next_hops(name) for name in ROUTERS} == wanted, 120, 1)
