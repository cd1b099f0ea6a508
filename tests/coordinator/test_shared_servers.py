"""A run among others on a server that it does not own: names, rights, versions, evictions and clocks."""

import json
import os
import re
import signal

import pytest

import evenflow
from billboard.board import BoardUnavailable, Fenced
from billboard.redis_board import RedisBoard, birth_stamp
from coordinator.running import stalls
from tests.support.checker import check
from tests.support.commands import Background, python
from tests.support.instances import EXAMPLES, ROOT, TOWNS, TOWNS_OPTIMUM, towns
from tests.support.servers import RedisServer
from tests.support.waiting import until


def test_a_run_that_has_lost_its_name_ends_and_leaves_the_other_run_alone(server, ray, tmp_path):
    with Background(*TOWNS, "--actors", 3, "--watch", "--out", tmp_path, redis=server.url, ray=ray) as first:
        first.converged()
        first.process.send_signal(signal.SIGSTOP)
        server.client.delete(f"{first.name}:evenflow:coordinator")  # It would expire in 10 s.
        ring = evenflow.read(EXAMPLES / "ring.json")
        with evenflow.launch(ring, actors=1, redis=server.url, name=first.name) as second:
            value = second.wait(120).value
            epoch = server.client.get(f"{first.name}:evenflow:epoch")
            first.process.send_signal(signal.SIGCONT)
            first.finish(3)
            assert server.client.get(f"{first.name}:evenflow:epoch") == epoch
            assert second.wait(60).value == pytest.approx(value, rel=1e-3)
    assert (
        "another run took this one's name"
        in json.loads((tmp_path / "summary.json").read_text())["warnings"][-1]
    )
    assert evenflow.verify(towns(), tmp_path)


@pytest.mark.usefixtures("ray")
class TestOnRay:
    def test_a_wipe_does_not_free_the_name(self, server):
        with evenflow.launch(towns(), actors=1, redis=server.url, name="kept") as run:
            run.inflict("wipe")
            assert not RedisBoard(server.url, "kept").hold_name(b"a rival")

    def test_evictions_are_named(self, server, monkeypatch):
        monkeypatch.setattr(stalls, "REFUSAL_SECONDS", 0.5)
        with evenflow.launch(towns(), actors=1, redis=server.url) as run:
            run.wait(60)
            room = server.client.info("memory")["used_memory"] + 2**20
            server.client.config_set("maxmemory-policy", "volatile-lru", "maxmemory", room)
            for number in range(40):
                server.client.set(f"cached {number}", bytes(2**16), ex=100)
            until(lambda: any("maxmemory-policy" in text for text in run.wait(60).summary["warnings"]))

    def test_the_documented_rights_are_enough_and_valkey_is_a_scheme(self, server):
        rights = re.search("these rights: `(.*?)`", (ROOT / "docs" / "deployment.md").read_text())[1]
        server.client.execute_command("ACL", "SETUSER", "router", "on", ">word", *rights.split())
        with evenflow.launch(towns(), actors=1, redis=f"valkey://router:word@127.0.0.1:{server.port}") as run:
            run.inflict("corrupt")
            run.inflict("wipe")
            check(run.wait(60), TOWNS_OPTIMUM)
        assert server.client.execute_command("ACL", "LOG") == []
        assert server.client.keys() == []


def test_redis_6_is_refused_at_once(tmp_path):
    if not (binary := os.environ.get("EVENFLOW_REDIS_6")):
        pytest.skip("needs EVENFLOW_REDIS_6, the path of a redis-server 6, as from conda-forge")
    with (
        RedisServer(tmp_path, binary=binary) as old,
        pytest.raises(evenflow.InputError, match="older than Redis 7"),
    ):
        evenflow.launch(towns(), redis=old.url)


@pytest.mark.parametrize("password", ["a", "pass", "password"])
def test_a_message_is_the_same_whatever_the_wrong_password(password, tmp_path):
    with RedisServer(tmp_path, password="right") as server, pytest.raises(BoardUnavailable) as error:
        RedisBoard(server.url.replace("//", f"//:{password}@"), "run").claim(0)
    assert "invalid username-password pair" in str(error.value)


def test_no_part_of_a_password_shows_if_the_address_is_misread_or_the_server_quotes_it(tmp_path):
    with RedisServer(tmp_path, "--rename-command", "AUTH", "") as server:
        quoted = server.url.replace("//", "//:hunter2@")
        for url in (quoted, f"unix://{tmp_path}/me:hunter2@gone"):
            with pytest.raises(BoardUnavailable) as error:
                RedisBoard(url, "run").claim(0)
            assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("wiped", [False, True], ids=["a step back of the clock", "a failover"])
def test_an_old_actor_never_fences_out_its_successor(wiped, server):
    """The old actor's incarnation is an hour ahead of the server's clock."""
    ahead = birth_stamp() + 3600 * 10**6
    old, new = (RedisBoard(server.url, "run", born=born) for born in (ahead, ahead + 1 if wiped else None))
    earlier = old.claim(0)
    if wiped:
        server.client.flushall()
    later = new.claim(0)
    with pytest.raises(Fenced):
        old.heartbeat(0, earlier, b"")
    new.heartbeat(0, later, b"")


def test_the_result_is_written_before_the_engine_is_shut_down(server, ray, tmp_path):
    code = """
        import os, sys
        from coordinator.engines.ray.engine import RayEngine
        from evenflow.cli import main

        RayEngine.close = lambda _: os._exit(0)  # A crash at the first moment of the shutdown.
        main()
    """
    place = "--ray", ray[0], "--redis", server.url, "--out", tmp_path
    python(code, "run", *TOWNS, "--actors", 1, *place, env=os.environ | ray[1])
    assert evenflow.verify(towns(), tmp_path)
