"""The four edge-balancing rules: how soon they deliver 99%, and what a tick costs."""

import time

import numpy as np

import evenflow
from agents.balancing.ledger import Outlook
from agents.balancing.router import RouterRule
from agents.job import new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from benchmarks.common import repetita, row, table
from billboard.codec import decode
from billboard.memory import MemoryBoard
from coordinator.engines.ray.cluster import connect_to_ray
from coordinator.objectives import OBJECTIVES, create_rule
from coordinator.objectives.validation import tuning_for
from flowmodel.flows.lp import least_congestion

TIME_LIMIT = 40.0
PREMISE = 1 / 1.3
"""The greatest load at which the paper's guarantee holds, with ε = 0.1."""


def at_load(name: str, load: float) -> evenflow.Problem:
    optimum = least_congestion(evenflow.read(*repetita(name))._model, "ipm").value
    return evenflow.read(*repetita(name), scale=load / optimum)


def main() -> None:
    cases = [("Abilene", PREMISE, rule, 2) for rule in OBJECTIVES["delivery"].rules]
    cases += [
        ("Abilene", 0.9, "momentum", 11),
        ("Geant2012", 0.9, "momentum", 2),
        ("Deltacom", 0.9, "momentum", 2),
    ]
    table(
        "Network, load",
        "Rule",
        "Actors",
        "Ticks to 99%",
        "Seconds",
        "Backlog, in ticks of demand",
        "Ticks a second",
    )
    with connect_to_ray(None, 3):
        for name, load, rule, actors in cases:
            with evenflow.launch(
                at_load(name, load), "delivery", rule=rule, actors=actors, time_limit=TIME_LIMIT
            ) as run:
                found = run.wait().summary
            ticks, seconds = found["ticks"], found["seconds"]["solve"]
            reached = (
                f"{ticks:,}" if found["status"] == "converged" else f"{found['value']:.1%} after {ticks:,}"
            )
            backlog = f"{found['backlog'] / found['offered']:.0f}"
            row(
                f"{name}, {load:.0%}",
                f"`{rule}`",
                actors,
                reached,
                f"{seconds:.1f}",
                backlog,
                f"{ticks / seconds:.0f}",
            )
    table("Network", "`static`: phase 2 of a tick", "`packets`", "Ratio")
    for name in ("Abilene", "Geant2012"):
        static, packets = (_push_seconds(at_load(name, PREMISE), rule) for rule in ("static", "packets"))
        row(name, f"{static * 1e3:.3f} ms", f"{packets * 1e3:.3f} ms", f"{packets / static:.2f}")


def _push_seconds(problem: evenflow.Problem, name: str, ticks: int = 1000, repeats: int = 50) -> float:
    """The time to choose all links' pushes, on the queues that the rule has after that many ticks."""
    job, board = new_job(problem._model, tuning_for("delivery", rule=name), 1), MemoryBoard()
    publish_job(board, job)
    stepper = Stepper(board, 0, board.claim(0), create_rule)
    rule = create_rule(job)
    network = job.problem.network
    for _ in range(ticks):
        stepper.step()
    assert isinstance(rule, RouterRule)
    ledger, place, seconds = rule.state(0, decode(board.row("entries", "0"))), rule.place(0), []
    assert ledger is not None
    ends = network.tail[place.links], network.head[place.links]
    outlook = Outlook(
        place.first_link, *ends, network.capacity[place.links], rule.degree, ledger.queue, ledger.queue
    )
    for _ in range(repeats):
        began = time.perf_counter()
        rule.push(place, ledger, outlook)
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))
