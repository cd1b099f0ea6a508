"""More actors than this machine can hold: what a step costs is measured, and their meeting is simulated.

Each simulated actor has a core of its own and follows `agents.loop`: read, propose, reserve the turn with
back-off, settle, commit, and poll until the round ends. Every step is a search, the dearest kind. One Redis
serves the requests in order of arrival.
"""

import contextlib
import heapq
import math
import os
import random
import time
from collections.abc import Callable, Generator
from statistics import median
from typing import NamedTuple

import redis

from agents.job import new_job
from agents.loop import FIRST_BACKOFF, LONGEST_BACKOFF, POLL_PER_SLOT, Stepper
from agents.posted_job import publish_job
from agents.rule import Reading
from benchmarks.common import repetita, row, table
from billboard.board import Write
from billboard.codec import encode
from billboard.embedded import EmbeddedServer
from billboard.redis_board import RedisBoard
from coordinator.objectives import create_rule
from coordinator.objectives.validation import tuning_for
from flowmodel.formats.read import ReadOptions, read_problem
from flowmodel.model.problem import Problem

SIZES = (2, 16, 64, 256, 1024)
ROUND_TRIP, BYTES_PER_SECOND, SLOWEST = 0.0005, 1.25e9, 3.0
"""A data centre's network of 10 Gbit/s, and actors whose speeds differ by up to this factor."""
ROUNDS, TRIALS = 3, 40


class Costs(NamedTuple):
    """Seconds: of the server's processor for the first three, and of the actor's for the next two."""

    read: float
    refusal: float
    commit: float
    propose: float
    settle: float
    view_bytes: int


def costs(problem: Problem, slots: int) -> Costs:
    """On a real server that holds every slot's real entry."""
    job, name = new_job(problem, tuning_for("congestion"), slots), f"cluster-{os.getpid()}"
    with (
        contextlib.closing(EmbeddedServer(name)) as server,
        contextlib.closing(RedisBoard(server.url, name)) as board,
    ):
        publish_job(board, job)
        rule, epoch, client = create_rule(job), board.read().epoch, redis.Redis.from_url(server.url)
        for slot in range(slots):
            update = rule.repair(slot, {}, Reading({slot: {}}, {}, frozenset()))
            assert update is not None
            write = Write(encode(update.posting), encode(rule.entry(slot, update.state)))
            board.commit(slot, incarnation := board.claim(slot), write, epoch, None)

        def on_server(request: Callable[[], object]) -> float:
            before = sum(client.info("cpu")[f"used_cpu_{kind}"] for kind in ("sys", "user"))
            for _ in range(TRIALS):
                request()
            return (
                float(sum(client.info("cpu")[f"used_cpu_{kind}"] for kind in ("sys", "user")) - before)
                / TRIALS
            )

        read, commit = (
            on_server(board.read),
            on_server(lambda: board.commit(slot, incarnation, write, epoch, None)),
        )
        board.reserve(0, 2.0)
        refusal, times = on_server(lambda: board.reserve(1, 1.0)), []
        for slot in range(min(slots, 9)):
            stepper, began = Stepper(board, slot, board.claim(slot), create_rule), 0.0
            for _ in range(2):  # The first fills the actor's caches.
                began, proposal = time.thread_time(), stepper.propose()
            if proposal is not None:
                proposed = time.thread_time()
                stepper.commit(proposal)
                times.append((proposed - began, time.thread_time() - proposed))
        size = sum(map(len, board.read().postings.values()))
        return Costs(read, refusal, commit, median(t[0] for t in times), median(t[1] for t in times), size)


def simulated(slots: int, cost: Costs) -> tuple[float, float, float, float]:
    """Seconds for as many commits as actors; the busy shares of Redis and of the turn; refusals a commit."""
    draw, now, free_at = random.Random(1), 0.0, 0.0
    tally = dict.fromkeys(("commits", "refusals", "server", "turn", "held"), 0.0)

    def request(seconds: float) -> Generator[float, None, None]:
        nonlocal free_at
        yield draw.expovariate(2 / ROUND_TRIP)
        free_at = max(free_at, now) + seconds
        tally["server"] += seconds
        yield free_at - now

    def actor(slowness: float) -> Generator[float, None, None]:
        transfer = cost.view_bytes / BYTES_PER_SECOND
        while True:
            pause = FIRST_BACKOFF
            yield from request(cost.read)
            yield transfer + cost.propose * slowness
            yield from request(cost.refusal)
            while tally["held"]:
                tally["refusals"] += 1
                yield ROUND_TRIP / 2 + pause * (0.5 + draw.random())
                pause = min(2 * pause, LONGEST_BACKOFF)
                yield from request(cost.refusal)
            tally["held"], taken = 1, now
            tally["server"] += cost.read
            yield cost.read + ROUND_TRIP / 2 + transfer + cost.settle * slowness
            yield from request(cost.commit)
            tally.update(held=0, commits=tally["commits"] + 1, turn=tally["turn"] + now - taken)
            round_ends = math.ceil(tally["commits"] / slots) * slots
            while tally["commits"] < round_ends:
                yield POLL_PER_SLOT * slots
                yield from request(cost.read)

    actors = [actor(draw.uniform(1, SLOWEST)) for _ in range(slots)]
    due = [(0.0, slot) for slot in range(slots)]
    while tally["commits"] < max(ROUNDS * slots, 200) and tally["refusals"] < 1e6:
        now, slot = heapq.heappop(due)
        heapq.heappush(due, (now + next(actors[slot]), slot))
    commits = tally["commits"]
    return (
        now / commits * slots,
        min(tally["server"] / now, 1.0),
        tally["turn"] / now,
        tally["refusals"] / commits,
    )


def main() -> None:
    problem = read_problem(*repetita("Cogentco"), ReadOptions())
    measured = {slots: costs(problem, slots) for slots in (SIZES[0], *SIZES)}
    table("Actors", "Postings read", "Redis: a read", "A refusal", "A commit", "Actor: propose", "Settle")
    for slots, cost in measured.items():
        row(slots, f"{cost.view_bytes / 1e3:,.0f} kB", *(f"{seconds * 1e3:.2f} ms" for seconds in cost[:5]))
    table("Actors (simulated)", "A round", "Redis busy", "Turn held", "Refusals a commit")
    for slots, cost in measured.items():
        seconds, server, turn, refusals = simulated(slots, cost)
        row(slots, f"{seconds:.3g} s", f"{server:.0%}", f"{turn:.0%}", f"{refusals:,.1f}")
