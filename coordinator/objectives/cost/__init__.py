"""Least cost: carry all demand within the capacities, at the least Σ flow × link cost."""

from functools import partial
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import PATH_OPTIONS, Option, one_of

COSTS = ("weight", "delay", "length", "hops")


class Options(TypedDict, total=False):
    cost_by: Annotated[
        str | None,
        Option(
            "A link's cost. The default is its weight if the file has weights, and otherwise hops.",
            partial(one_of, choices=COSTS),
            "|".join(COSTS),
            panel="Capacities",
        ),
    ]


COST = Objective(
    name="cost",
    package=__name__,
    label="cost",
    default_gap=1e-3,
    rules={"descent": RuleSpec("agents.descent.cost:CostDescent")},
    options=Options,
    takes=("gap", "warm_start", *PATH_OPTIONS, "max_utilization", "shared_capacity", "cost_by"),
    ranking=Ranking("value", "Cost"),
)
