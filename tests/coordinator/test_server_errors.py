"""What a run does when its Redis server refuses it, limits it, or turns into a replica."""

import networkx as nx
import pytest

import evenflow
from billboard import scripts
from billboard.board import BoardRefuses, BoardUnavailable, Change, Write
from billboard.redis_board import RedisBoard
from coordinator.running import stalls
from tests.support.checker import check
from tests.support.instances import TOWNS_OPTIMUM, towns
from tests.support.pages import metrics_of
from tests.support.servers import free_port
from tests.support.waiting import until


def limit_sizes(server):
    server.client.config_set("proto-max-bulk-len", "1mb", "client-query-buffer-limit", "1mb")


def test_values_over_the_servers_limit_go_in_pieces(server):
    limit_sizes(server)
    board, large = RedisBoard(server.url, "run"), bytes(range(251)) * 15_000
    board.publish(large)
    assert board.commit(0, board.claim(0), Write(large, large[1:], large[2:], b"+"), board.read().epoch)
    board.put("history", large[3:])
    board.set_row("replies", "key", large[4:])
    view, entries = board.snapshot()
    found = board.get("job"), entries[0].base, view.shared, board.get("history"), board.row("replies", "key")
    assert [value == large[at:] for at, value in enumerate(found)] == [True] * 5
    assert (view.postings[0] == large, entries[0].amendment) == (True, b"+")


def test_every_key_expires_whoever_wrote_it_last(server):
    board = RedisBoard(server.url, "run")
    board.hold_name(b"me")
    board.publish(b"job")
    board.heartbeat(0, incarnation := board.claim(0), b"")
    view, write = board.read(), Write(b"posting", bytes(2**21), b"shared", b"+", seen=0)
    board.commit(0, incarnation, write, view.epoch)
    board.heartbeat(1, board.claim(1), b"")  # The next round then lacks a slot.
    board.commit(0, incarnation, write, view.epoch)
    board.post_sum(b"sum", None, view, Change.ROUND)
    for document in ("coming", "slowdowns", "report", "history", "earlier"):
        board.put(document, b"data")
    for table in ("requests", "replies"):
        board.set_row(table, "key", b"data")
    lives = {key: server.client.ttl(f"run:evenflow:{key}") for key in scripts.KEYS}
    assert [key for key, seconds in lives.items() if seconds < 0] == []


def test_a_replica_is_named_and_its_connections_are_made_again(server):
    board = RedisBoard(server.url, "run")
    board.publish(b"job")
    before = server.client.info("stats")["total_connections_received"]
    server.client.replicaof("127.0.0.1", free_port())
    with pytest.raises(BoardUnavailable, match=r"READONLY.*read only replica") as error:
        board.claim(0)
    assert not isinstance(error.value, BoardRefuses)
    server.client.replicaof("NO", "ONE")
    board.claim(0)
    assert server.client.info("stats")["total_connections_received"] > before


@pytest.mark.usefixtures("ray")
class TestOnRay:
    def test_a_job_over_the_servers_limit_runs(self, server):
        limit_sizes(server)
        graph = nx.random_regular_graph(4, 300, seed=1)
        problem = evenflow.Problem.from_networkx(graph, {(s, t): 1 for s in graph for t in graph if s != t})
        with evenflow.launch(problem, redis=server.url, actors=1, gap=0.5, name="large") as run:
            assert run.wait(120).status == "converged"
            assert len(run._session.board.get("job")) > 2**20

    def test_a_full_server_is_quoted_and_ends_the_run_with_its_result(self, server, monkeypatch):
        monkeypatch.setattr(stalls, "REFUSAL_SECONDS", 0.5)
        with evenflow.launch(towns(), redis=server.url, actors=1) as run:
            run.wait(60)
            server.client.config_set("maxmemory", 1)
            until(run._session.ending.done)
            result = run.stop()
        check(result, TOWNS_OPTIMUM)
        assert any("OOM command not allowed" in text for text in result.summary["warnings"])
        with pytest.raises(evenflow.InputError, match="raise the server's maxmemory") as error:
            evenflow.launch(towns(), redis=server.url)
        assert "address" not in str(error.value)

    def test_a_job_that_does_not_fit_ends_the_run_before_it_begins(self, server, monkeypatch):
        monkeypatch.setattr(stalls, "REFUSAL_SECONDS", 0.5)
        problem = evenflow.read("topohub:gabriel/500/0", gravity=1000, capacity=200)
        server.client.config_set("maxmemory", server.client.info("memory")["used_memory"] + 2_000_000)
        run = evenflow.launch(problem, redis=server.url, actors=1, time_limit=1000)
        with pytest.raises(evenflow.InputError, match=r"could not begin.*OOM"), run:
            run.wait(120)

    def test_a_run_on_a_replica_shows_no_figures_until_it_has_a_primary_again(self, server):
        with evenflow.launch(towns(), redis=server.url, actors=1, dashboard=0) as run:
            run.wait(60)
            server.client.replicaof("127.0.0.1", free_port())
            shown = until(lambda: (found := metrics_of(run)) and not found["board_usable"] and found)
            assert (shown["converged"], "value" in shown) == (0, False)
            assert "READONLY" in repr(run)
            server.client.replicaof("NO", "ONE")
            check(run.wait(60), TOWNS_OPTIMUM)
