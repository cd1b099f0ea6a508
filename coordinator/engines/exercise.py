"""A tiny run that calls every kernel of a rule and its monitor."""

import tempfile
import threading
from functools import partial
from pathlib import Path

import numpy as np

from agents.base.path_rule import PathRule
from agents.descent.balance import known_excess, with_momentum
from agents.descent.bundles import Branches
from agents.descent.rule import Descent
from agents.job import Start, new_job
from agents.loop import Stepper
from agents.own.function import OwnRule
from agents.posted_job import publish_job
from agents.rule import Reading
from agents.segments.rule import SegmentRule
from agents.segments.search import ANSWERING, terms_at
from billboard.memory import MemoryBoard
from coordinator.monitoring.monitor import Monitor
from coordinator.objectives import create_rule
from coordinator.objectives.preparing import prepare_problem
from coordinator.objectives.validation import tuning_for
from coordinator.settings import slots_for
from flowmodel.flows.edits import apply_edit, find_edit
from flowmodel.flows.routing import cheapest_routing
from flowmodel.formats.restrictions import restrict_paths
from flowmodel.graph.ecmp import ecmp_loads
from flowmodel.graph.igp import igp_paths
from flowmodel.model.demands import Demands
from flowmodel.model.network import Network
from flowmodel.model.paths import paths_from
from flowmodel.model.problem import Problem
from flowmodel.results.csv_writer import write_table

_NOTHING = Reading({}, {}, frozenset())


def tiny_problem() -> Problem:
    tail = np.array([0, 1, 0], np.int32)
    network = Network(("a", "b"), ("0", "1", "2"), tail, 1 - tail, np.ones(3))
    return Problem(network, Demands(tail[:2], 1 - tail[:2], np.ones(2)))


def exercise(objective: str, rule: str, alone: bool) -> None:
    problem, tuning, _ = prepare_problem(tiny_problem(), tuning_for(objective, rule=rule))
    board, stop = MemoryBoard(), threading.Event()
    stop.set()
    start, slots = Start(paths_from([(0, 1.0, [0])]), {}), slots_for(1 if alone else 2, tuning, problem)
    publish_job(board, job := new_job(problem, tuning, slots, start))
    if not alone and isinstance(create_rule(job), PathRule):  # Only a large entry is edited.
        routing = cheapest_routing(job.graph, job.everyone, np.ones(len(problem.network.ids)))
        apply_edit(routing, find_edit(job.everyone, routing, routing))
    create = partial(create_rule, own=OwnRule("", lambda view: view.flows))
    steppers = [Stepper(board, slot, board.claim(slot), create) for slot in range(slots)]
    if not alone and isinstance(create(job), Descent):  # So few rounds gather no momentum.
        empty = Branches(np.zeros(1, np.int32), np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0))
        with_momentum(empty, np.empty(0), np.empty(0), np.empty(0), 0.0)
        known_excess(empty, np.empty(0), np.empty(0))
    if isinstance(steering := create(job), SegmentRule) and (state := steering.rebuild(0, {}, _NOTHING)):
        steering.search(0, state, state.loads, 0).kick(terms_at(1.0), ANSWERING)  # Only late stages kick.
    # The first actor also takes some steps in a row, as it does when another is late.
    for stepper in (*steppers, *3 * steppers[:1], *4 * steppers):
        stepper.step()
    monitor = Monitor(board, stop)
    while not monitor.steps:
        monitor.advance()


def exercise_results() -> None:
    """Call the kernels that only the coordinator needs, to list paths and to write a result."""
    problem = restrict_paths(tiny_problem(), 2, None, None)
    assert problem.tunnels is not None
    with tempfile.TemporaryDirectory(prefix="evenflow-") as folder:
        write_table(Path(folder, "links.csv"), {"flow": ecmp_loads(problem)})
        igp_paths(problem)
        write_table(
            Path(folder, "paths.csv"), {"flow": problem.tunnels.flow}, (problem.network, problem.tunnels)
        )
