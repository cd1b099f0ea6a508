"""Promises: live requests, the log, and resuming."""

import csv
import json
import shutil
import threading

import networkx as nx
import pytest

import evenflow
from benchmarks.admission import stream
from coordinator.commands.client import ask
from coordinator.objectives.checks.result import verify
from flowmodel.flows.changes import apply_change
from flowmodel.results.admission_log import Log
from tests.support.commands import Background, cli, python
from tests.support.instances import EXAMPLES, ROOT, towns
from tests.support.runs import on_threads
from tests.support.waiting import until

TOWN_REQUESTS = (EXAMPLES / "links.csv", EXAMPLES / "requests.csv")


def solved(requests, graph, **options):
    return evenflow.solve(evenflow.Problem.from_networkx(graph, requests=requests), "admission", **options)


def decisions(result):
    paths = result._outcome.paths
    return paths.identities(), paths.flow.tolist(), [row["reason"] for row in result.commodities()]


def test_no_promise_is_lost_when_actors_the_server_and_the_process_are_killed(tmp_path, ray):
    graph, requests = stream("timed", 3, 90)
    requests = [row | {"id": f"r{at}"} for at, row in enumerate(requests)]
    (tmp_path / "net.json").write_text(json.dumps(nx.node_link_data(graph)))
    with (tmp_path / "first.csv").open("w") as file:
        writer = csv.DictWriter(file, ["id", "source", "target", "demand", "benefit", "start", "end"])
        writer.writeheader()
        writer.writerows(requests[:30])
    files, answers = (tmp_path / "net.json", tmp_path / "first.csv"), {}
    options = (
        "--objective",
        "admission",
        "--watch",
        "--actors",
        2,
        "--log",
        tmp_path / "log",
        "--out",
        tmp_path / "out",
    )

    def send(name, some):
        for request in some:
            answer = ask(name, None, {"command": "request", "request": request})
            first = answers.setdefault(request["id"], answer)
            assert (first["accepted"], first["paths"]) == (answer["accepted"], answer["paths"])

    def send_until_the_run_dies(name):
        with pytest.raises(evenflow.InputError, match="no run named"):
            send(name, requests[50:])

    with Background(*files, *options, ray=ray) as run:
        run.converged()
        send(run.name, requests[30:40])
        for fault, some in (
            ({"kind": "kill", "share": 1}, requests[40:45]),
            ({"kind": "kill-server"}, requests[45:50]),
        ):
            ask(run.name, None, {"command": "fault", "fault": fault})
            send(run.name, some)
        sender = threading.Thread(target=send_until_the_run_dies, args=(run.name,))
        sender.start()
        until(lambda: len(answers) >= 25)
        run.process.kill()
        sender.join()
        until(lambda: not run.leftovers())
    acknowledged = dict(answers)
    assert any(answer["accepted"] for answer in acknowledged.values())
    logged = (tmp_path / "log").read_text()
    assert all(f'"id":"{name}"' in logged for name in acknowledged)
    with Background(*files, *options, ray=ray) as run:
        run.converged()
        send(run.name, requests[30:89])
        last = requests[89]
        flags = [part for key in ("benefit", "start", "end", "id") for part in (f"--{key}", last[key])]
        assert "bound β" in run.send("request", last["source"], last["target"], last["demand"], *flags).stdout
        assert (
            "another demand" in run.send("request", last["source"], last["target"], 1, *flags, code=2).stderr
        )
        run.send("stop")
        run.finish(0)
    undisturbed = evenflow.solve(evenflow.Problem.from_networkx(graph, requests=requests), "admission")
    assert decisions(evenflow.load(tmp_path / "out")) == decisions(undisturbed)
    assert "bound β" in cli("verify", *files, "--result", tmp_path / "out").stdout


@pytest.mark.usefixtures("ray")
def test_a_promise_outlives_its_link_and_a_run_with_no_log_makes_one(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    problem = evenflow.read(EXAMPLES / "links.csv", undirected=True)
    with evenflow.launch(problem, "admission", rule="strict", actors=1) as run:
        run.set_capacity("mill-bridge", 50)
        first = run.request("Mill", "Bridge", 30, id="=1+1")
        assert [path.nodes for path in first.paths] == [("Mill", "Bridge")]
        run.set_capacity("mill-bridge", 0)
        assert len(run.request("Mill", "Bridge", 30).paths[0].nodes) > 2
        assert run.request("Mill", "Bridge", 30, id="=1+1").paths == first.paths
        assert "could not carry" in run.request("Mill", "Bridge", 1e6).reason
        with pytest.raises(evenflow.InputError, match="use evenflow request"):
            run.set_demand("Mill", "Bridge", 1)
        result = run.wait(60)
    assert "promises stand on 1 link" in result.summary["warnings"][-1]
    resumed = evenflow.solve(problem, "admission", rule="strict", log=result.summary["log"])
    assert decisions(resumed) == decisions(result)
    assert resumed.summary["changes"] == result.summary["changes"]
    resumed.save(tmp_path / "out")
    assert "'=1+1" in (tmp_path / "out" / "commodities.csv").read_text()
    assert (
        verify(apply_change(problem._model, {"link": "mill-bridge", "capacity": 0}), tmp_path / "out").value
        == 60
    )


def test_a_log_cut_anywhere_resumes_to_the_same_decisions(tmp_path):
    graph, requests = stream("timed", 1, 40)
    whole = solved(requests, graph, log=tmp_path / "log")
    data = (tmp_path / "log").read_bytes()
    for size in (0, 20, len(data) // 3, len(data) // 2, len(data) - 1, len(data)):
        (tmp_path / "log").write_bytes(data[:size])
        assert decisions(solved(requests, graph, log=tmp_path / "log")) == decisions(whole)
        assert (tmp_path / "log").read_bytes().count(b"\n") == 41


def test_a_log_that_does_not_fit_is_refused_and_left_alone(tmp_path):
    graph, requests = stream("random", 1, 5)
    log, other = tmp_path / "log", stream("random", 2, 5)[0]
    network = solved(requests, graph, log=log)._outcome.problem.network
    data = log.read_bytes()
    for content, arguments, options, message in (
        (data, (requests, graph), {"rule": "strict"}, "is of --rule primal-dual"),
        (data, (requests, other), {}, "another network"),
        (data, (requests[::-1], graph), {}, "earlier request with another"),
        (data.replace(b"row-2", b"row-7"), (requests, graph), {}, "line 3: .* is damaged"),
        (b"my notes", (requests, graph), {}, "not an admission log"),
    ):
        log.write_bytes(content)
        with pytest.raises(evenflow.InputError, match=message):
            solved(*arguments, log=log, **options)
        assert log.read_bytes() == content
    held = Log(tmp_path / "held", "primal-dual", network)
    with pytest.raises(evenflow.InputError, match="in use by another run"):
        solved(requests, graph, log=tmp_path / "held")
    held.close()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Mill,Bridge,5,lots,,,", 'line 2: benefit "lots" is not a number'),
        ("Mill,Bridge,5,1,9,3,", 'line 2: end "3" is not after the start'),
        ("Mill,Bridge,5,1,,,mill-brige=1", 'line 2: in machines.*did you mean "mill-bridge"'),
    ],
)
def test_bad_requests_are_refused_with_their_place(row, message, tmp_path):
    (tmp_path / "requests.csv").write_text(f"source,target,demand,benefit,start,end,machines\n{row}\n")
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(evenflow.read(EXAMPLES / "links.csv", tmp_path / "requests.csv"), "admission")


def test_requests_are_never_merged_and_plain_demands_serve_as_requests():
    result = evenflow.solve(evenflow.read(*TOWN_REQUESTS, undirected=True), "admission")
    assert result.summary["requests"] == len((EXAMPLES / "requests.csv").read_text().splitlines()) - 1
    assert "added up" not in str(result.summary["warnings"])
    plain = evenflow.solve(towns(), "admission")
    assert plain.value == plain.summary["routed"] > 0


@pytest.mark.parametrize("logged", [False, True])
def test_a_refused_change_of_demands_leaves_no_trace(logged, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    problem = evenflow.read(EXAMPLES / "links.csv", undirected=True)
    with on_threads(problem, "admission", log=tmp_path / "log" if logged else None) as run:
        with pytest.raises(evenflow.InputError, match="use evenflow request"):
            run.set_demands({("Mill", "Bridge"): 1})
        assert run.request("Mill", "Bridge", 30).accepted
        log = run.wait(60).summary["log"]
    resumed = evenflow.solve(problem, "admission", log=log)
    assert (resumed.value, resumed.summary["changes"]) == (30, [])
    assert evenflow.verify(problem, resumed)


def test_a_stored_log_with_a_refused_change_opens(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "refused-change.log", tmp_path / "log")
    problem = evenflow.read(EXAMPLES / "links.csv", undirected=True)
    result = evenflow.solve(problem, "admission", log=tmp_path / "log")
    assert [row["id"] for row in result.commodities()] == ["before", "after"]
    assert any("left out a change of demand" in text for text in result.summary["warnings"])
    assert evenflow.verify(problem, result).problems == []


def test_a_full_disk_refuses_requests_until_there_is_room(tmp_path):
    code = """
        import os, resource, sys, pytest, evenflow
        from tests.support.instances import EXAMPLES
        from tests.support.runs import on_threads

        problem = evenflow.read(EXAMPLES / "links.csv", undirected=True)
        with on_threads(problem, "admission", log=sys.argv[1]) as run:
            run.request("Mill", "Bridge", 1, id="before")
            resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(sys.argv[1]) + 20, -1))
            for name in ("refused", "refused too"):
                with pytest.raises(evenflow.InputError, match="make room"):
                    run.request("Mill", "Summit", 2, id=name)
            with pytest.raises(evenflow.InputError, match="make room"):
                run.set_capacity("mill-bridge", 0)
            assert run.request("Mill", "Bridge", 1, id="before").accepted
            assert run.wait(60).value == 1
            resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
            assert run.request("Mill", "Bridge", 4, id="after").accepted
            assert evenflow.verify(problem, run.wait(60))
    """
    python(code, tmp_path / "log", cwd=ROOT)
    resumed = evenflow.solve(
        evenflow.read(EXAMPLES / "links.csv", undirected=True), "admission", log=tmp_path / "log"
    )
    assert ([row["id"] for row in resumed.commodities()], resumed.value) == (["before", "after"], 5)
