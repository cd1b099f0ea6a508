"""Upward max-min fairness: no commodity can gain without taking from one that has no more."""

from functools import partial
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import ASYNCHRONY, PATH_OPTIONS
from flowmodel.options import Option, one_of
from flowmodel.quantities import switch, whole
from flowmodel.results.folder import Extras

SPLITS = ("decay", "length", "uniform", "random", "given")


class Options(TypedDict, total=False):
    splits: Annotated[
        str | None,
        Option(
            f"The first splits: {', '.join(SPLITS)}. The default is decay, or given with tunnels.",
            partial(one_of, choices=SPLITS),
            "NAME",
            lambda given: "given" if "tunnels" in given else "decay",
            "Fair",
        ),
    ]
    iterations: Annotated[int | None, Option("Stop after N iterations.", whole, "N", 0, "Fair")]
    unlimited: Annotated[bool, Option("Let rates exceed demands.", switch, default=False, panel="Fair")]


FAIR = Objective(
    name="fair",
    package=__name__,
    label="throughput",
    default_gap=1e-4,
    rules={
        "waterfill": RuleSpec(
            "agents.fair.waterfill:Waterfill", "central", ("warm_start", "splits", "iterations")
        ),
        "upward": RuleSpec("agents.fair.upward:Upward", takes=("warm_start", "splits", *ASYNCHRONY)),
        "exact": RuleSpec("agents.fair.exact:Exact", "central"),
    },
    options=Options,
    takes=("gap", *PATH_OPTIONS, "unlimited", "max_utilization"),
    extras=Extras(integer_columns=("priority",)),
    value_is_traffic=True,
    ranking=Ranking("value", "Throughput", -1),
)
