"""Least congestion: route all demand so that the busiest link is as little used as it can be."""

from functools import partial
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import ASYNCHRONY, PATH_OPTIONS
from flowmodel.options import Option
from flowmodel.quantities import whole
from flowmodel.results.folder import BREACHES, POLICIES, Extras

FINE_UNITS = 2**20
"""Splits are rounded to multiples of one over this, unless the user asks for coarser ones."""
SEGMENTS, MOST_SEGMENTS = "segments", 16
OWN_RULE_GAP = 0.05
"""The default target of a user's rule. A short function seldom comes as near as `descent` does."""


class Options(TypedDict, total=False):
    max_paths: Annotated[
        int | None, Option("Give each commodity at most N paths.", whole, "N", panel="Deploying")
    ]
    split_units: Annotated[
        int | None,
        Option("Round splits to multiples of 1/N.", partial(whole, most=FINE_UNITS), "N", panel="Deploying"),
    ]
    max_segments: Annotated[
        int | None,
        Option(
            "Give each policy at most K segments, the last leg included. The default is 3.",
            partial(whole, most=MOST_SEGMENTS),
            "K",
            3,
            "Deploying",
        ),
    ]


CONGESTION = Objective(
    name="congestion",
    package=__name__,
    label="congestion",
    default_gap=1e-3,
    rules={
        "descent": RuleSpec(
            "agents.descent.congestion:CongestionDescent", takes=("max_stretch", "policies"), solo=True
        ),
        SEGMENTS: RuleSpec("agents.segments.rule:SegmentRule", takes=("max_segments",), solo=True),
        "greedy": RuleSpec(
            "agents.greedy.rule:Greedy",
            takes=("epsilon", "speed", "max_stretch"),
            default_gap=lambda options: 2 * options["epsilon"],
            advice="agents.greedy.rule:speed_advice",
        ),
    },
    options=Options,
    takes=("gap", *ASYNCHRONY, "warm_start", *PATH_OPTIONS, "max_paths", "split_units", "shared_capacity"),
    value_is_utilization=True,
    optional={
        POLICIES: Extras((POLICIES,), ("source", "target", "waypoints")),
        BREACHES: Extras((BREACHES,), ("source", "target", "class")),
    },
    ranking=Ranking("congestion", "Congestion"),
    own_rule=RuleSpec("agents.own.rule:CongestionFunction", default_gap=lambda _: OWN_RULE_GAP),
)
