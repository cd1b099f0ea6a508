"""The few policies and weights that lower the worst congestion most, as a plan to push."""

from typing import Annotated, TypedDict

from coordinator.objectives.options import path_text
from evenflow.studies.declaration import StudyKind
from flowmodel.errors import Location
from flowmodel.options import Option
from flowmodel.quantities import whole
from flowmodel.results.folder import CASES, POLICIES, WEIGHTS, Extras

CHANGES, ALL = "changes.csv", "all"
POLICY, WEIGHT = "policy", "weight"
"""The kinds of change."""
STEP = "weight_step"
"""The column of links.csv that has the step at which each link's weight changes."""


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
        Option("Change the weights of at most N cables. The default is 0.", _check_count, "N|all", 0, "Changes"),
    ]


class CaseOptions(TypedDict, total=False):
    survive: Annotated[
        Location | None,
        Option(
            "Serve each failure of a cable, a node or an srlg too, or each risk group of the file.",
            path_text,
            "links|nodes|groups|FILE",
            panel="Cases",
        ),
    ]
    cases: Annotated[
        Location | None,
        Option(
            "Serve only these rows of matrix (its number, from 0) and down (links' numbers, spaced).",
            path_text,
            "FILE",
            panel="Cases",
        ),
    ]


TUNE = StudyKind(
    name="tune",
    package=__name__,
    title="plan of changes",
    extras=Extras(
        (CHANGES, POLICIES, WEIGHTS, CASES),
        ("kind", "source", "target", "old", "new", "waypoints", "id", "down", "matrix_name", "failure", "busiest"),
        ("step", "matrix"),
    ),
    is_plan=True,
)
