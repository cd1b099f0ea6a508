"""A tiny search that calls every kernel of `tune`."""

from dataclasses import replace

import numpy as np

from agents.segments.loading import list_delays
from coordinator.engines.exercise import tiny_problem
from evenflow.studies.clock import Clock
from evenflow.studies.series import Steps
from evenflow.studies.survival import cases_to_serve
from evenflow.studies.traffic import traffic_of
from evenflow.studies.tune.bench import Bench
from evenflow.studies.tune.dials import dials_of
from evenflow.studies.tune.ordering import ordered
from evenflow.studies.tune.policies import search_policies
from evenflow.studies.tune.weights import search_weights
from flowmodel.compiled import compiling
from flowmodel.graph.segments import segments_of
from flowmodel.model.policies import policies_from


def exercise() -> None:
    problem = replace(tiny_problem(), policies=policies_from([]))
    with compiling():
        bench = Bench(
            traffic_of(Steps([("", problem)]), lambda each: each),
            cases_to_serve(problem, 1, None, None)[1],
            3,
        )
        today, dials, how = bench.today, dials_of(problem.network), (2, 0.0, Clock(None), (0,))
        for most in (1, 2):
            search_policies(bench.load(today, bench.every), today.lists, most, *how)
            search_weights(bench.load(today, bench.every), dials, most, *how)
        ordered(bench, dials, today._replace(weights=today.weights + 1), 0.0)
        timed = replace(problem.network, columns={"delay": np.ones(len(today.weights))})
        list_delays(segments_of(timed, delays=True), today.lists)
