"""A folder of every kind that has a page, each made when it is first asked for."""

from functools import cache

import networkx as nx
import numpy as np

import evenflow
from tests.support.instances import EXAMPLES, towns

DAY = EXAMPLES / "backbone-day.csv"
BY_THE_RULE = {"routing": "igp", "max_utilization": 0.8, "matrices": DAY}
SCRIPT, FORMULA = '</script><script>alert("x")</script><a href="http://127.0.0.1:9">\\', "=1+1"


def awkward():
    graph = nx.Graph()
    for ends, name in (((SCRIPT, FORMULA), "<b>direct</b>"), ((SCRIPT, "c"), "up"), (("c", FORMULA), "down")):
        graph.add_edge(*ends, capacity=10, id=name)
    return evenflow.Problem.from_networkx(graph, {(SCRIPT, FORMULA): 8, ("c", FORMULA): 1})


def backbone(**options):
    return evenflow.read(EXAMPLES / "backbone.csv", undirected=True, **options)


def town(**options):
    return evenflow.read(EXAMPLES / "town", classes=EXAMPLES / "town-classes.csv", **options)


def long_day():
    """The matrices are named as SNDlib names Abilene's, and the worst is that of 17:00."""
    size = 1 - np.eye(7)
    return {
        f"demandMatrix-abilene-zhang-5min-20040301-{hour:02}{minute:02}.xml": size
        * (4 - abs(hour + minute / 60 - 17) / 6)
        for hour in range(24)
        for minute in (0, 30)
    }


MAKERS = {
    "congestion": lambda: evenflow.solve(towns()),
    "cut-off": lambda: evenflow.solve(
        evenflow.read(
            EXAMPLES / "links.csv",
            EXAMPLES / "demands.csv",
            undirected=True,
            down=["bridge-summit", "orchard-summit"],
        )
    ),
    **{
        name: lambda name=name: evenflow.solve(towns(), name)
        for name in ("throughput", "cost", "fair", "delivery")
    },
    "admission": lambda: evenflow.solve(
        evenflow.read(EXAMPLES / "links.csv", EXAMPLES / "requests.csv", undirected=True), "admission"
    ),
    "roads": lambda: evenflow.solve(town(), "equilibrium", gap=1e-6),
    "compare": lambda: evenflow.compare(
        *(evenflow.solve(town(**each), "equilibrium", gap=1e-6) for each in ({}, {"down": "north-bridge"}))
    ),
    "today": lambda: evenflow.replay(backbone(), DAY, routing="igp"),
    "long-day": lambda: evenflow.replay(backbone(), long_day()),
    "cuts": lambda: evenflow.failures(backbone(), **BY_THE_RULE),
    "plan": lambda: evenflow.tune(backbone(), matrices=DAY, max_policies=3),
    "order": lambda: evenflow.upgrade(
        backbone(), survive="links", module=["100G:45000", "40G:25000"], **BY_THE_RULE
    ),
    "estimate": lambda: evenflow.estimate(backbone(), EXAMPLES / "backbone-counts.csv"),
    "experiment": lambda: evenflow.experiment(
        towns(), seeds=2, actors=[1, 2], faults=[{"kind": "wipe", "at": 0.1}]
    ),
}


@cache
def made(name, under):
    MAKERS[name]().save(under / name)
    return under / name
