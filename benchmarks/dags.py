"""A step of `replication` and of `sampling`, as the number of paths explodes."""

import itertools
import time

import networkx as nx

import evenflow
from agents.job import new_job
from agents.loop import Stepper
from agents.posted_job import publish_job
from benchmarks.common import row, table
from billboard.memory import MemoryBoard
from coordinator.objectives import create_rule
from coordinator.objectives.validation import tuning_for
from flowmodel.model.problem import Problem
from flowmodel.model.travel_times import complete_travel_times

STEPS = 200


def diamonds(count: int) -> Problem:
    """One commodity with 2 ** count paths, all in its first DAG."""
    graph = nx.MultiDiGraph()
    for node, side in itertools.product(range(count), (1, 2)):
        graph.add_edge(node, node + 1, capacity=side + node % 3, free_flow_time=1, b=1, power=2)
    return complete_travel_times(evenflow.Problem.from_networkx(graph, {(0, count): 3.0})._model)


def step_seconds(problem: Problem, rule: str) -> float:
    board = MemoryBoard()
    publish_job(board, new_job(problem, tuning_for("equilibrium", rule=rule, gap=1e-12), 1))
    stepper = Stepper(board, 0, board.claim(0), create_rule)
    for _ in range(3):
        stepper.step()
    began = time.perf_counter()
    steps = sum(stepper.step() for _ in range(STEPS))
    return (time.perf_counter() - began) / steps


def main() -> None:
    table("Paths", "Links", "`replication`", "`sampling`")
    for count in (3, 30, 120):
        times = (step_seconds(diamonds(count), rule) for rule in ("replication", "sampling"))
        row(f"2^{count}", 2 * count, *(f"{seconds * 1e3:.2f} ms" for seconds in times))
