"""Faults and damage, drawn at random."""

import math
import random

import numpy as np

from billboard.codec import decode, encode
from coordinator.scenario import KINDS, Fault
from flowmodel.model.problem import Problem

CHAOS_SECONDS = 1.0
"""The mean length of a random fault that lasts."""


def draw_fault(draw: random.Random, problem: Problem, owns_server: bool) -> Fault:
    """Draw a fault. A change is undone after a while, so that the run ends on the problem it was given."""
    left_out = {"sleep"} if owns_server else {"sleep", "kill-server"}  # A short sleep is just like a pause.
    kind = draw.choice([kind for kind in KINDS if kind not in left_out])
    seconds = draw.expovariate(1 / CHAOS_SECONDS)
    if kind == "link":
        link = draw.randrange(len(problem.network.ids))
        name, capacity = problem.network.ids[link], float(problem.network.stated.capacity[link])
        return Fault(kind, link=name, capacity=capacity * draw.choice([0, 0, 0.5, 2]), seconds=seconds)
    if kind == "demand" and len(problem.demands) and problem.requests is None:
        commodity = draw.randrange(len(problem.demands))
        (source, target), amount = problem.pair(commodity), float(problem.demands.amount[commodity])
        amount *= draw.choice([0, 0.5, 2, 10])
        return Fault(kind, source=source, target=target, amount=amount, seconds=seconds)
    if kind in ("pause", "slow", "delay"):
        return Fault(kind, seconds=seconds, factor=draw.uniform(2, 100), lag=draw.uniform(0.001, 0.1))
    if kind == "kill":
        return draw.choice([Fault(kind), Fault(kind), Fault(kind, share=0.5), Fault(kind, actor="monitor")])
    if kind != "demand":
        return Fault(kind)
    return Fault("erase")


def garble(draw: random.Random, data: bytes) -> bytes:
    """Turn a record into noise, a torn record, or one that decodes well and holds nonsense."""
    record = dict(decode(data))
    if not record or draw.random() < 0.3:
        return draw.choice([draw.randbytes(64), data[: len(data) // 2] + b"\xc1"])
    for key, value in record.items():
        if isinstance(value, float):
            record[key] = draw.choice([math.nan, -1.0, 1e5, 1e300])
        elif isinstance(value, np.ndarray) and len(value) and value.dtype.kind == "f":
            value[draw.randrange(len(value))] = draw.choice([math.nan, -1.0, math.inf, 3 * value.max()])
        elif isinstance(value, np.ndarray) and len(value) and draw.random() < 0.2:
            value[draw.randrange(len(value))] = draw.choice([-5, 0, 2**30])
    return encode(record)
