"""Preparing a problem for admission, where each row of the demands is a request."""

import numpy as np

from agents.tuning import Tuning
from coordinator.objectives.capacities import keep_to_room
from coordinator.objectives.preparing import Prepared
from flowmodel.errors import InputError
from flowmodel.formats.request_rows import Request, add_requests, listed_requests
from flowmodel.model.problem import Problem

MOST_PRICES = 50_000_000


def prepare(problem: Problem, tuning: Tuning) -> Prepared:
    problem = keep_to_room(problem, {})
    requests, notes = listed_requests(problem)
    problem = problem.with_reading(notes=tuple(notes), refusal="").having_read(
        problem.reading.listing, Request._fields
    )
    problem = add_requests(problem, requests)
    assert problem.requests is not None
    times, links = len(np.unique([problem.requests.start, problem.requests.end])), len(problem.network.ids)
    if times * links > MOST_PRICES:
        raise InputError(
            f"{times:,} distinct times on {links:,} links need over {MOST_PRICES:,} prices;"
            " round the starts and ends to fewer values"
        )
    return Prepared(problem, tuning)
