"""The few policies and weights that lower the worst congestion most, as a plan to push."""

from typing import Annotated, TypedDict

from evenflow.studies.declaration import StudyKind
from flowmodel.options import Option
from flowmodel.quantities import whole
from flowmodel.results.folder import CASES, POLICIES, WEIGHTS, Extras

CHANGES, ALL = "changes.csv", "all"
POLICY, WEIGHT = "policy", "weight"
"""The kinds of change."""
STEP = "weight_step"
"""The column of links.csv that has the step at which each link's weight changes."""
BEFORE_CAPACITY, BEFORE_FLOW = "before_capacity", "before_flow"
"""The columns of links.csv for today's worst case."""


def _check_count(value: object, flag: str) -> int | str:
    return ALL if str(value) == ALL else whole(value, f'{flag} (if not "{ALL}")', 0)


class TuneOptions(TypedDict, total=False):
    max_policies: Annotated[
        int | str | None,
        Option(
            "Add, alter or remove at most N policies. The default is all, or 0 with --max-weights.",
            _check_count,
            "N|all",
            lambda given: 0 if "max_weights" in given else ALL,
            "Changes",
        ),
    ]
    max_weights: Annotated[
        int | str | None,
        Option(
            "Change the weights of at most N cables. The default is 0.", _check_count, "N|all", 0, "Changes"
        ),
    ]


TUNE = StudyKind(
    name="tune",
    package=__name__,
    title="plan of changes",
    extras=Extras(
        (CHANGES, POLICIES, WEIGHTS, CASES),
        (
            "kind",
            "source",
            "target",
            "old",
            "new",
            "waypoints",
            "link",
            "id",
            "down",
            "matrix_name",
            "failure",
            "busiest",
        ),
        ("step", "matrix"),
    ),
    check="verify:check",
)
