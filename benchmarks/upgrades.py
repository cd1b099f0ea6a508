"""The cheapest modules in 60 s, beside HiGHS on the whole model in the same time."""

import numpy as np

import evenflow
from benchmarks.common import DATA, row, table
from benchmarks.whole_mip import Cable, cheapest

SECONDS = 60
PUBLISHED = {"germany50": 628_490.0, "ta1": 7_518_328.2}
"""The least costs, from MIPLIB 2017."""


def read(name: str) -> evenflow.Problem:
    return evenflow.read(DATA / "sndlib" / "native" / f"{name}.txt")


def main() -> None:
    table(
        "Network", "Cases", "Cost", "Over the optimum", "Gap", "Seconds", "HiGHS's cost over ours", "Its gap"
    )
    for name, optimum in PUBLISHED.items():
        plan = evenflow.upgrade(problem := read(name), shared_capacity=True, time_limit=SECONDS)
        assert evenflow.verify(problem, plan)
        network, demands = problem._model.network, problem._model.demands
        cables = [
            Cable(ends, 0.0, own) for ends, own in zip(network.ends(), network.origin.modules, strict=True)
        ]
        matrix = dict(zip(demands.pairs(), demands.amount.tolist(), strict=True))
        cost, bound = cheapest(cables[::2], [(matrix, ())], shared=True, seconds=SECONDS)
        _row(
            name,
            plan,
            f"{plan.value / optimum - 1:z.2%}",
            f"{cost / plan.value:.3f}",
            f"{cost / bound - 1:.1%}",
        )
    problem, random = read("janos-us"), np.random.default_rng(0)
    pairs, amount = (
        list(map(problem._model.pair, range(len(problem._model.demands)))),
        problem._model.demands.amount,
    )
    hours = 0.8 + 0.2 * np.sin(np.arange(24) * np.pi / 12)
    day = [
        dict(zip(pairs, hour * amount * random.uniform(0.7, 1.3, len(pairs)), strict=True)) for hour in hours
    ]
    plan = evenflow.upgrade(problem, matrices=day, survive="links", time_limit=SECONDS)
    assert evenflow.verify(problem, plan, matrices=day)
    _row("janos-us", plan, "", "", "")


def _row(name: str, plan: evenflow.Plan, over: str, *rival: str) -> None:
    totals = plan.summary["upgrade"]
    row(
        name,
        f"{totals['cases']:,}",
        f"{plan.value:,.0f}",
        over,
        f"{plan.gap:.2%}",
        f"{totals['seconds']:.1f}",
        *rival,
    )
