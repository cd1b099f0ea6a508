"""Greatest throughput: carry as much of the demand as the capacities allow, by priority."""

from typing import TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import ASYNCHRONY, PATH_OPTIONS
from flowmodel.results.folder import Extras


class Options(TypedDict, total=False):
    """It has no options of its own."""


THROUGHPUT = Objective(
    name="throughput",
    package=__name__,
    label="throughput",
    default_gap=1e-3,
    rules={"descent": RuleSpec("agents.descent.priorities:throughput_rule", by_class=True, solo=True)},
    options=Options,
    takes=(
        "gap",
        *ASYNCHRONY,
        "warm_start",
        *PATH_OPTIONS,
        "max_stretch",
        "max_utilization",
        "shared_capacity",
    ),
    extras=Extras(integer_columns=("priority",)),
    value_is_traffic=True,
    ranking=Ranking("value", "Throughput", -1),
)
