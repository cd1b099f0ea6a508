"""Least cost: carry all demand within the capacities, at the least Σ flow × link cost."""

from functools import partial
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import ASYNCHRONY, PATH_OPTIONS
from flowmodel.number_text import fullness
from flowmodel.options import Option, Values, one_of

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


def _progress_text(figures: Values, usual: str) -> str:
    if "congestion" not in figures:
        return usual
    full = f"congestion {fullness(figures['congestion'])}"
    return f"infeasible, at {full}" if figures["bound"] is None else f"{usual}, {full}"


COST = Objective(
    name="cost",
    package=__name__,
    label="cost",
    default_gap=1e-3,
    rules={"descent": RuleSpec("agents.descent.cost:CostDescent", solo=True)},
    options=Options,
    takes=(
        "gap",
        *ASYNCHRONY,
        "warm_start",
        *PATH_OPTIONS,
        "max_stretch",
        "max_utilization",
        "shared_capacity",
        "cost_by",
    ),
    live_figures=("congestion",),
    progress_text=_progress_text,
    ranking=Ranking("value", "Cost"),
)
