"""One contract, for both boards."""

import os
import threading

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from billboard import embedded, scripts
from billboard.address import redact_url
from billboard.board import MONITOR, BoardUnavailable, Change, Counts, Entry, Fenced, Write, stored_entry
from billboard.codec import decode, encode, seal, unseal
from billboard.memory import MemoryBoard
from billboard.pieces import LARGE_BYTES, PIECE_BYTES
from billboard.redis_board import BULKY_BYTES, RedisBoard
from flowmodel.errors import InputError
from tests.support.waiting import until

pytestmark = pytest.mark.quick

WRITE = Write(b"posting", b"entry", b"shared")


@pytest.fixture(params=["memory", "redis"])
def board(request):
    board = (
        MemoryBoard(0.5)
        if request.param == "memory"
        else RedisBoard(request.getfixturevalue("server").url, "run", 0.5)
    )
    board.publish(b"job")
    yield board
    board.close()


def test_a_commit_needs_its_epoch_and_nothing_from_other_actors(board):
    incarnation, view = board.claim(0), board.read(0)
    assert not board.commit(0, incarnation, WRITE, b"another epoch")
    assert board.commit(0, incarnation, WRITE._replace(arrives=True), view.epoch) == Counts(1, 1, 1)
    assert board.post_sum(b"sum", None, view, Change.SUM) == Counts(1, 1, 1)
    assert board.commit(0, incarnation, Write(b"note"), view.epoch) == Counts(2, 1, 2)
    after, entries = board.snapshot()
    assert (after.postings, after.shared, entries) == ({0: b"note"}, b"shared", {0: Entry(b"entry")})
    assert board.read(0).entry_size == 5


@pytest.mark.parametrize("size", [1, LARGE_BYTES // 3])
def test_a_layer_replaces_the_last_and_drops_those_above_it(board, size):
    incarnation, epoch, entry, edit = board.claim(0), board.read().epoch, b"entry" * size, b"edit" * size
    for write, expected in [
        (Write(b"posting", entry, amendment=b"first"), Entry(entry, b"", b"first")),
        (Write(b"posting", edit=edit), Entry(entry, edit)),
        (Write(b"posting", amendment=b"second"), Entry(entry, edit, b"second")),
        (Write(b"note"), Entry(entry, edit, b"second")),
        (Write(b"posting", edit=b"short", amendment=b"third"), Entry(entry, b"short", b"third")),
        (Write(b"posting", b"another"), Entry(b"another")),
    ]:
        assert board.commit(0, incarnation, write, epoch)
        assert (board.snapshot()[1] == {0: expected}, stored_entry(board, 0) == expected) == (True, True)
        assert board.read(0).entry_size == sum(map(len, expected))
    assert board.read().counts == Counts(6, 0, 6)


def test_a_round_passes_once_every_live_actor_has_committed(board):
    epoch, claims = board.read().epoch, {slot: board.claim(slot) for slot in (MONITOR, 0, 1, 2)}

    def commit(slot, live=tuple(claims)):
        for each in live:
            board.heartbeat(each, claims[each], b"")
        return board.commit(slot, claims[slot], WRITE, epoch).rounds

    assert [commit(slot) for slot in (0, 0, 1, 0, 2, 2, 1, 1, 0, 0)] == [0, 0, 0, 0, 1, 1, 1, 1, 2, 2]
    board.end_lease(2)
    assert [commit(slot, (0, 1)) for slot in (0, 1, 1, 0)] == [2, 3, 3, 4]


def test_steps_are_counted_by_the_commits_that_they_had_not_seen(board):
    epoch, claim = board.read().epoch, board.claim(0)
    board.set_row("staleness", "2", b"garbage")
    for seen in (0, 1, 0, None, 2, 9, *[None] * 1228, 0):
        board.commit(0, claim, Write(b"posting", seen=seen), epoch)
    assert board.rows("staleness") == {"0": b"2", "2": b"2", "1230": b"1"}


def test_a_partial_view_has_the_sum_and_only_the_readers_posting(board):
    assert board.post_sum(b"sum", None, view := board.read(), Change.SUM)
    for slot in range(3):
        assert board.commit(slot, board.claim(slot), Write(b"%d" % slot), view.epoch)
    view = board.read(1, whole=False)
    assert (view.postings, view.sum, view.whole) == ({1: b"1"}, b"sum", False)


def test_a_sum_is_refused_once_its_round_or_its_job_has_ended(board):
    assert board.post_sum(b"round 1: early", None, board.read(), Change.SUM)
    first = board.read()
    assert board.post_sum(b"round 1: halfway", None, first, Change.SUM)
    assert board.post_sum(b"round 2: begun", b"second plan", first, Change.SUM)
    assert not board.post_sum(b"round 2: again", b"stale plan", first, Change.SUM)
    view = board.read()
    assert (view.sum, view.shared) == (b"round 2: begun", b"second plan")
    board.publish(b"another job")
    assert not board.post_sum(b"round 2: halfway", None, view, Change.SUM)


@pytest.mark.parametrize("whole", [False, True])
def test_a_large_view_is_the_same_however_it_is_read(board, whole):
    large = os.urandom(2 * BULKY_BYTES)
    assert board.commit(0, board.claim(0), Write(large, b"entry", b"shared"), board.read().epoch)
    for view in [board.read(0, whole) for _ in range(2)]:
        assert (view.postings, view.shared, view.entry_size, view.counts) == (
            {0: large},
            b"shared",
            5,
            (1, 0, 1),
        )
    assert board.read(1, whole=False).postings == {}


def test_a_replaced_actor_cannot_write(board):
    old, new, epoch = board.claim(0), board.claim(0), board.read().epoch
    with pytest.raises(Fenced):
        board.commit(0, old, WRITE, epoch)
    board.wipe()
    board.heartbeat(0, new, b"")
    with pytest.raises(Fenced):
        board.heartbeat(0, old, b"")
    assert board.read().postings == {}


def test_a_version_does_not_come_back_after_a_wipe(board):
    view = board.read()
    board.wipe()
    board.publish(b"job")
    assert board.read().version != view.version


def test_no_state_from_before_a_wipe_comes_back(board):
    incarnation, epoch, later = board.claim(0), board.read().epoch, WRITE._replace(continues=True)
    assert board.commit(0, incarnation, WRITE, epoch)
    assert board.commit(0, incarnation, later, epoch)
    board.wipe()
    board.publish(b"job")
    assert not board.commit(0, incarnation, later, epoch)
    assert board.snapshot()[1] == {}


def test_a_lease_runs_out(board):
    def renewed():
        board.heartbeat(3, board.claim(3), b"")
        view = board.read()
        return view.live == board.live() == {3}

    until(renewed)
    until(lambda: not board.read().live)


@pytest.mark.parametrize("change", Change)
def test_a_change_wakes_only_those_who_wait_for_it_or_for_less(board, change):
    view = board.read()
    if change == Change.COMMIT:
        assert board.commit(0, board.claim(0), WRITE, view.epoch)
    else:
        assert board.post_sum(b"sum", None, view, change)
    assert [board.wait(view.version, 0.01, each) for each in Change] == [each <= change for each in Change]
    assert not any(board.wait(board.read().version, 0.01, each) for each in Change)


def test_only_the_pieces_that_changed_are_sent_and_old_ones_go(server):
    board, entry = RedisBoard(server.url, "run"), os.urandom(8 * PIECE_BYTES)
    board.publish(b"job")
    incarnation, epoch = board.claim(0), board.read().epoch
    assert board.commit(0, incarnation, Write(b"posting", entry), epoch)
    before = server.client.info()["total_net_input_bytes"]
    for last in range(4):
        entry = entry[:-8] + bytes([last]) * 8
        assert board.commit(0, incarnation, Write(b"posting", entry), epoch)
    assert server.client.info()["total_net_input_bytes"] - before < 5 * PIECE_BYTES
    assert server.client.hlen("run:evenflow:pieces") == 9
    assert board.row("entries", "0") == entry


def test_a_lost_or_damaged_piece_is_noticed_and_sent_again(server):
    board, write = RedisBoard(server.url, "run"), Write(b"posting", os.urandom(3 * PIECE_BYTES))
    board.publish(b"job")
    incarnation, epoch = board.claim(0), board.read().epoch
    assert board.commit(0, incarnation, write, epoch)
    server.client.delete("run:evenflow:pieces")
    assert board.snapshot()[1] == {0: Entry()}
    assert board.commit(0, incarnation, write, epoch)
    board = RedisBoard(server.url, "run")
    server.client.hset("run:evenflow:pieces", server.client.hkeys("run:evenflow:pieces")[0], b"damaged")
    assert board.snapshot()[1] == {0: Entry()}
    assert board.commit(0, incarnation, write, epoch)
    assert board.snapshot()[1][0].base == write.entry


def test_a_commit_wakes_a_sleeper(board):
    view = board.read()
    threading.Timer(0.1, board.commit, (0, board.claim(0), WRITE, view.epoch)).start()
    until(lambda: board.wait(view.version, 3600))
    assert board.read().version != view.version


@pytest.mark.parametrize("command", ["SET", "RPUSH", "SADD"])
def test_garbage_of_any_type_on_every_key_is_survived(server, command):
    board = RedisBoard(server.url, "run")
    for key in scripts.KEYS:
        server.client.execute_command(command, f"run:evenflow:{key}", b"\xff garbage")
    assert board.hold_name(b"me")
    assert board.snapshot()[1] == {}
    board.publish(b"job")
    assert board.commit(0, board.claim(0), WRITE, (view := board.read()).epoch)
    assert board.post_sum(b"sum", None, view, Change.SUM)


def test_runs_keep_to_their_own_keys(server):
    server.client.set("a:other", "kept")
    boards = [RedisBoard(server.url, name) for name in ("a", "a:evenflow", "*", "a%3Aevenflow")]
    for number, board in enumerate(boards):
        board.publish(b"%d" % number)
        assert board.hold_name(b"%d" % number)
        assert not board.hold_name(b"a rival")
    for number, board in enumerate(boards):
        assert board.get("job") == b"%d" % number
        board.wipe()
        board.release_name(b"a rival")
        assert board.name_is_held()
        board.release_name(b"%d" % number)
    assert server.client.keys() == [b"a:other"]


def test_a_user_without_channels_is_served(server):
    server.client.execute_command("ACL", "SETUSER", "plain", "on", ">word", "~*", "resetchannels", "+@all")
    board = RedisBoard(server.url.replace("//", "//plain:word@"), "run")
    board.publish(b"job")
    for _ in range(3):
        board.wait(board.read().version, 0.05)
    assert board.commit(0, board.claim(0), WRITE, board.read().epoch)


def test_a_dead_server_is_reported_and_a_new_one_used(server):
    board = RedisBoard(server.url, "run")
    board.wait(board.read().version, 0.05)
    server.kill()
    with pytest.raises(BoardUnavailable):
        board.read()
    server.start()
    assert board.read().epoch == b""


def test_an_embedded_server_is_found_by_name_and_leaves_nothing(tmp_path):
    name = str(tmp_path)
    server = embedded.EmbeddedServer(name)
    try:
        assert embedded.find(name) == server.url
        with pytest.raises(InputError, match="already live"):
            embedded.EmbeddedServer(name)
        server.kill()
        assert server.revive()
        assert RedisBoard(server.url, name).read().epoch == b""
    finally:
        server.close()
    assert embedded.find(name) is None
    assert not server.folder.exists()


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hunter2@host:1",
        "rediss://me:hunter2@host",
        "redis://hunter2@host",
        "redis://me:hunter2/#@hunter2@host",
        "unix:///socket?db=1&password=hunter2",
        "me:hunter2@host",
    ],
)
def test_a_shown_url_has_no_password(url):
    assert "hunter2" not in redact_url(url)


@given(st.binary(max_size=12), st.integers(0, 70))
def test_damage_never_raises_and_never_passes_a_seal(noise, at):
    record = {"array": np.arange(3.0), "number": np.float64(0.5)}
    assert decode(encode(record))["number"] == 0.5
    data, sealed = encode(record), seal(record)
    assert isinstance(decode(data[:at] + noise + data[at + len(noise) :]), dict)
    damaged = sealed[:at] + noise + sealed[at + len(noise) :]
    assert bool(unseal(damaged)) == (damaged == sealed)


@pytest.mark.parametrize("size", [0, 3, 100_000])
def test_arrays_of_any_size_come_back_from_valid_msgpack(size):
    record = {"odd": np.ones(3, np.bool_), "inner": [np.arange(size, dtype=np.float64)[::-1]], "text": "x"}
    data = encode(record)
    found = decode(data)
    assert type(data) is bytes
    assert msgpack.unpackb(data)[1]["text"] == found["text"] == "x"
    assert np.array_equal(found["odd"], record["odd"])
    assert np.array_equal(found["inner"][0], record["inner"][0])
    assert found["inner"][0].flags.aligned
    assert decode(data[:-1]) == {}
