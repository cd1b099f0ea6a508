"""Runs on real Ray and Redis, through the Python interface, all on one Ray."""

import os
import shutil
import signal
import subprocess
import sys

import networkx as nx
import psutil
import pytest

import evenflow
from agents.posted_job import fetch_job
from benchmarks.soak import soak
from billboard.redis_board import RedisBoard
from coordinator.engines.ray.fork_server import LAUNCHER
from coordinator.objectives.checks.result import verify
from coordinator.objectives.congestion.certifier import CongestionCertifier
from flowmodel.flows.lp import least_congestion
from tests.coordinator.objectives.test_turns import generated, with_turns
from tests.support.checker import check
from tests.support.instances import EXAMPLES, OPTIMA, TOWNS_OPTIMUM, random_problem, repetita, towns
from tests.support.servers import RedisServer, free_port
from tests.support.sizes import large_but
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("ray")


def check_against_highs(result):
    check(result, least_congestion(result._outcome.problem).value)


@pytest.mark.parametrize("name", large_but(OPTIMA, "Geant2012"))
def test_every_known_optimum_is_enclosed(name, tmp_path):
    problem = evenflow.read(*repetita(name))
    with evenflow.launch(problem, gap=1e-4) as run:
        result = run.wait(120)
    assert result.bound * (1 - 1e-6) <= OPTIMA[name] <= result.value * (1 + 1e-6)
    result.save(tmp_path)
    assert verify(problem._model, tmp_path).gap <= 1e-4


def test_one_actor_a_commodity():
    with evenflow.launch(random_problem(1, nodes=10, commodities=12), actors="each") as run:
        run.wait(240)
        run.inflict("kill", share=0.5)
        run.inflict("demand", scale=2)
        result = run.wait(240)
        agents = [actor for actor in run.status()["actors"] if actor["role"] == "agent"]
        parents = {" ".join(psutil.Process(actor["pid"]).parent().cmdline()) for actor in agents}
    check_against_highs(result)
    assert ["fork_server" in parent for parent in parents] == [sys.platform == "linux"]
    assert len({actor["pid"] for actor in agents} - {os.getpid()}) == result.summary["actors"] == 12
    assert sum(actor["restarts"] for actor in agents) >= 6
    until(lambda: not any(psutil.pid_exists(actor["pid"]) for actor in agents))


def test_without_the_fork_server_a_worker_starts_in_the_usual_way(tmp_path):
    (tmp_path / "worker.py").write_text("import sys; print(sys.argv[1:])")
    variables = {
        "EVENFLOW_FORK_SERVER": str(tmp_path / "gone"),
        "EVENFLOW_WORKER_SCRIPT": str(tmp_path / "worker.py"),
    }
    shown = subprocess.check_output(
        [sys.executable, LAUNCHER, "--flag"], env=os.environ | variables, text=True
    )
    assert shown == "['--flag']\n"


@pytest.mark.large
def test_a_large_routing_is_edited_in_pieces_and_heals(server):
    problem = evenflow.read("topohub:gabriel/300/0", gravity=1000, capacity=200)
    with evenflow.launch(problem, actors=1, redis=server.url, name="large", gap=0.01) as run:
        run.wait(120)
        assert b"0" in server.client.hkeys("large:evenflow:manifests")
        run.inflict("corrupt")
        run.wait(120)
        server.client.delete("large:evenflow:pieces")
        run.kill(0)
        assert evenflow.verify(problem, run.wait(120)).valid


def test_greedy_ends_within_twice_epsilon():
    problem = evenflow.Problem.from_networkx(nx.cycle_graph(3), {(0, 1): 2.0, (2, 1): 0.1})
    with evenflow.launch(problem, rule="greedy", epsilon=0.1, speed=300) as run:
        result = run.wait(120)
    check_against_highs(result)
    assert result.value <= 1.05 * 1.2 < result.summary["ecmp"]


def test_links_and_commodities_change_live():
    with evenflow.launch(towns(), actors=2) as run:
        run.set_capacity("mill-bridge", 0)
        assert run.status()["value"] != pytest.approx(TOWNS_OPTIMUM, rel=0.1)
        check_against_highs(run.wait(60))
        run.set_demand("Summit", "Quarry", 200)
        run.set_demand("Harbour", "Summit", 0)
        run.inflict("wipe")
        changed = run.wait(60)
        check_against_highs(changed)
        assert sum(route.flow for route in changed.paths("Summit", "Quarry")) == pytest.approx(200)
        assert changed.paths("Harbour", "Summit") == []
        assert changed.to_networkx()["Mill"]["Bridge"]["flow"] == 0
        run.set_capacity("mill-bridge", None)
        run.set_demand("Summit", "Quarry", 0)
        run.set_demand("Harbour", "Summit", 70)
        check(run.wait(60), TOWNS_OPTIMUM)
        with pytest.raises(evenflow.InputError, match='did you mean "mill-bridge"'):
            run.set_capacity("mill-brige", 1)
        with pytest.raises(evenflow.InputError, match="no actor 2"):
            run.kill(2)
    with pytest.raises(evenflow.InputError, match="has ended"):
        run.kill(0)


def test_turns_and_elastic_demand_heal():
    links, trips, turns, zones = generated(3)
    base, problem = (
        evenflow.solve(with_turns(links, trips, {}, zones), "equilibrium"),
        with_turns(links, trips, turns, zones),
    )
    options = {"elasticity": 0.5, "base": base, "gap": 1e-6}
    with evenflow.launch(problem, "equilibrium", actors=2, **options) as run:
        run.wait(60)
        run.kill(0)
        run.inflict("wipe")
        result = run.wait(60)
    assert evenflow.verify(problem, result)
    alone = evenflow.solve(problem, "equilibrium", **options)
    assert result.summary["routed"] == pytest.approx(alone.summary["routed"], rel=1e-4)


def test_the_embedded_server_is_restarted_and_the_monitor_keeps_its_history():
    with evenflow.launch(towns(), actors=2) as run:
        early = run.wait(60)._outcome.metrics["seconds"][0]
        run.inflict("kill-server")
        check(run.wait(60), TOWNS_OPTIMUM)
        run.kill("monitor")
        result = run.wait(60)
        assert run.status()["actors"][-1]["restarts"] == 1
    assert result._outcome.metrics["seconds"][0] == early
    assert [fault["recovery"] > 0 for fault in result.summary["faults"]] == [True, True]


def outside_view(server, name):
    """The board judged from here, with no help from the run's monitor or coordinator."""
    board = RedisBoard(server.url, name)
    certifier = CongestionCertifier(until(lambda: fetch_job(board, board.read().epoch)))
    return certifier, certifier.assess(*board.snapshot(), search=True), board.get("report")


def test_agents_converge_without_the_monitor_and_a_silent_agent_keeps_its_traffic(server):
    with evenflow.launch(towns(), actors=2, redis=server.url) as run:
        run.wait(60)
        agent, _, monitor = (actor["pid"] for actor in run.status()["actors"])
        os.kill(monitor, signal.SIGSTOP)
        until(lambda: psutil.Process(monitor).status() == psutil.STATUS_STOPPED)
        last_report = outside_view(server, run.name)[2]
        run.set_capacity("mill-bridge", 10)

        def converged():
            certifier, assessment, _ = outside_view(server, run.name)
            return certifier.job.revision and assessment.holds

        until(converged)
        assert outside_view(server, run.name)[2] == last_report
        os.kill(monitor, signal.SIGCONT)

        def back():
            assert outside_view(server, run.name)[1].complete
            actor = run.status()["actors"][0]
            return actor["alive"] and actor["pid"] != agent

        os.kill(agent, signal.SIGKILL)
        until(back)


def test_two_runs_share_a_server(server):
    server.client.set("bystander", "kept")
    ring = evenflow.read(EXAMPLES / "ring.json")
    with (
        evenflow.launch(towns(), actors=1, redis=server.url, name="one") as one,
        evenflow.launch(ring, actors=1, redis=server.url, name="one:*") as two,
    ):
        with pytest.raises(evenflow.InputError, match="another --name"):
            evenflow.launch(ring, redis=server.url, name="one")
        check(one.wait(60), TOWNS_OPTIMUM)
        certifier, board = outside_view(server, "one")[0], RedisBoard(server.url, "one")
        until(lambda: certifier.settled(board.read()))  # Agents may go on for a little after the certificate.
        version = server.client.get("one:evenflow:version")
        two.inflict("wipe")
        check_against_highs(two.wait(60))
        two.stop()
        assert server.client.get("one:evenflow:version") == version
    assert server.client.keys() == [b"bystander"]


def test_tls_and_a_password(tmp_path):
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    make = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    tls = [
        "--tls-port",
        str(port),
        "--tls-cert-file",
        certificate,
        "--tls-key-file",
        key,
        "--tls-auth-clients",
        "no",
    ]
    if not (shutil.which("openssl") and shutil.which("redis-server")):
        pytest.skip("needs openssl, and a redis-server built with TLS")
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    with RedisServer(tmp_path, *tls, password="hunter2"):
        url = f"rediss://:hunter2@127.0.0.1:{port}"
        for wrong in (url, f"{url}?ssl_ca_certs={certificate}".replace("hunter2", "hunter23")):
            with pytest.raises(evenflow.InputError, match="cannot be used") as error:
                evenflow.launch(towns(), redis=wrong)
            assert "hunter2" not in str(error.value)
        with evenflow.launch(towns(), actors=1, redis=f"{url}?ssl_ca_certs={certificate}") as run:
            result = run.wait(60)
            assert "hunter2" not in str(run.status())
    check(result, TOWNS_OPTIMUM)
    result.save(tmp_path / "out")
    assert not any("hunter2" in file.read_text() for file in (tmp_path / "out").iterdir())


@pytest.mark.large
def test_a_short_soak():
    report = soak(evenflow.read("topohub:sndlib/polska"), faults=25, seed=1)
    assert report.recovered == len(report.faults) >= 25
    assert report.checked >= 25
