"""Delivery by edge balancing: routers push queued traffic to their neighbours, and know no paths."""

from functools import partial
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, RuleSpec
from coordinator.objectives.options import path_text
from flowmodel.errors import Location
from flowmodel.options import Option
from flowmodel.quantities import whole


def _check_lead(value: object, flag: str) -> int | str:
    return "any" if str(value) == "any" else whole(value, f'{flag} (if not "any")')


class Options(TypedDict, total=False):
    capacities: Annotated[
        Location | None,
        Option(
            "How capacities change: a CSV trace, random, random:P or adversary.",
            path_text,
            "HOW",
            panel="Delivery",
        ),
    ]
    ticks: Annotated[
        int | None,
        Option("Run every router for at least N ticks.", partial(whole, least=0), "N", 0, "Delivery"),
    ]
    lead: Annotated[
        int | str | None,
        Option(
            'How many ticks a router may be ahead of a neighbour, or "any". The default is 2.',
            _check_lead,
            "N|any",
            2,
            "Asynchrony",
        ),
    ]


DELIVERY = Objective(
    name="delivery",
    package=__name__,
    label="delivered share",
    default_gap=1e-2,
    rules={
        "momentum": RuleSpec("agents.balancing.momentum:Momentum", "routers"),
        "exponential": RuleSpec("agents.balancing.exponential:Exponential", "routers"),
        "static": RuleSpec("agents.balancing.exponential:Static", "routers"),
        "packets": RuleSpec("agents.balancing.packets:Packets", "routers"),
    },
    options=Options,
    takes=("gap", "epsilon", "capacities", "ticks", "lead", "drift"),
    progress_text=lambda figures, _: f"delivering {figures['value']:.2%} of the demand",
)
