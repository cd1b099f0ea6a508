"""An estimate under equilibrium, whose routes move with the demands. So fitting and assigning alternate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.job import new_job
from agents.tuning import Tuning
from evenflow.studies.estimate.counters import growth, seen_by
from evenflow.studies.estimate.entropy import Fitted, Noise, nearest
from evenflow.studies.estimate.found import Found
from evenflow.studies.estimate.rerouting import response
from evenflow.studies.fit import geh
from evenflow.studies.solving import Solved, solve_case
from flowmodel.formats.counts import Count
from flowmodel.model.problem import Problem
from flowmodel.progress import report_progress

LEAST_NOISE, GROSS = 0.5, 10.0
"""Noise is in roots of the count, as GEH is."""
MOST_ROUNDS, PATIENCE, PROGRESS = 20, 2, 0.97
"""It ends when so many rounds have not lowered the misfit to this share."""


def estimate(problem: Problem, tuning: Tuning, counts: Sequence[Count]) -> tuple[Found, Solved]:
    counters, values = [each.counter for each in counts], np.array([each.value for each in counts])
    prior, noise = problem.demands.amount, Noise(np.sqrt(values + 1.0), LEAST_NOISE, GROSS)
    solved = solve_case(new_job(problem, tuning, 1))
    seen, preload = seen_by(counters, problem, paths := solved.certifier.paths(solved.assessment))
    before = after = seen @ prior + preload
    fitted = Fitted(prior, np.zeros(len(counts)), [])
    grown, best, least, idle = prior * growth(before - preload, values - preload), None, np.inf, 0
    for done in range(MOST_ROUNDS):
        report_progress(f"Fitting, round {done + 1}")
        last, responds = fitted.amounts, response(counters, problem, paths, seen)
        fitted = nearest(responds, values - after + responds.of(last), grown, noise, fitted.multipliers)
        fitted = fitted._replace(amounts=last + (fitted.amounts - last) / (1 + idle))
        problem = replace(problem, demands=replace(problem.demands, amount=fitted.amounts))
        solved = solve_case(new_job(problem, tuning, 1, solved.start_for(problem)))
        seen, preload = seen_by(counters, problem, paths := solved.certifier.paths(solved.assessment))
        after = seen @ fitted.amounts + preload
        misfit = float(np.hypot(geh(after, values), LEAST_NOISE).mean())
        idle = 0 if misfit < PROGRESS * least else idle + 1
        if misfit < least:
            best, least = (Found(prior, fitted, before, after), solved), misfit
        if idle == PATIENCE:
            break
    assert best is not None
    return best
