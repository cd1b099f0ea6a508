"""The options of `solve` and `launch`: those of the run, declared here, and those of the objectives.

The command line makes its flags from these, so this module imports no numerical library.
"""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, Union

from agents.tuning import MOST_ACTORS
from coordinator.objectives import OBJECTIVES, admission, assignment, congestion, cost, delivery, fair
from coordinator.objectives.declaration import OWN_RULE
from coordinator.objectives.options import PATH_OPTIONS, SharedOptions
from coordinator.objectives.validation import rule_options, takers_of
from evenflow.studies.declaration import CaseOptions
from evenflow.studies.tune import TuneOptions
from evenflow.studies.upgrade import UpgradeOptions
from flowmodel.errors import Location
from flowmodel.options import Option, check_later, declared_in
from flowmodel.quantities import positive, quantity, whole

if TYPE_CHECKING:
    from evenflow._result import Result

LIMITS = (*PATH_OPTIONS, "max_stretch", "weights", "policies")
"""The options that say which paths traffic may take."""
STUDY_OPTIONS = ("gap", "routing", *LIMITS, "shared_capacity", "cost_by")
"""The options that all cases of a study share, beside `max_utilization`."""
TUNE_OPTIONS = (
    *(*declared_in(TuneOptions), "max_segments", *declared_in(CaseOptions), "policies", "weights"),
    *("max_stretch", "shared_capacity", "seed", "time_limit"),
)
UPGRADE_OPTIONS = (
    *(
        *declared_in(UpgradeOptions),
        "max_utilization",
        *declared_in(CaseOptions),
        "routing",
        "policies",
        "weights",
    ),
    *("shared_capacity", "seed", "time_limit", "gap"),
)
ESTIMATE_OPTIONS = ("policies", "weights", "gap")
_RULES = "; ".join(f"{name}: {', '.join(objective.all_rules)}" for name, objective in OBJECTIVES.items())


def _check_actors(value: object, flag: str) -> int | str:
    return "each" if str(value) == "each" else whole(value, f'{flag} (if not "each")', most=MOST_ACTORS)


class RunOptions(TypedDict, total=False):
    rule: Annotated[
        str | Callable[[Any], Any] | None,
        Option(
            f"The agents' rule. Each objective's first is its default. {_RULES}. {OWN_RULE} is a rule of"
            " your own; in Python, pass the function.",
            check_later,
            "NAME",
        ),
    ]
    time_limit: Annotated[
        float | None, Option("Stop after solving for this many seconds.", positive, "SECONDS")
    ]
    actors: Annotated[
        int | str | None,
        Option('Number of actors, or "each" for one per commodity or router.', _check_actors, "N|each"),
    ]
    warm_start: Annotated[
        Union["Result", Location, None],
        Option("Begin from an earlier result or its folder.", check_later, "DIR"),
    ]
    faults: Annotated[
        Location | Sequence[Mapping[str, Any]] | None,
        Option(
            "Play this timed scenario: a TOML file or, in Python, a list of dicts.",
            check_later,
            "FILE",
            panel="Faults",
        ),
    ]
    chaos: Annotated[
        float | None, Option("Inflict this many random faults per second.", quantity, "RATE", 0.0, "Faults")
    ]


class Options(
    RunOptions,
    SharedOptions,
    congestion.Options,
    assignment.Options,
    delivery.Options,
    fair.Options,
    admission.Options,
    cost.Options,
):
    """Every keyword of `solve`, so that editors and type checkers know them."""


class PlanOptions(Options, TuneOptions, UpgradeOptions, CaseOptions):
    """The keywords of the studies that end in a plan."""


def all_options() -> dict[str, Option]:
    return declared_in(RunOptions) | rule_options()


def help_text(name: str, option: Option) -> str:
    """Describe an option, with its default and the objectives or rules that take it."""
    takers = takers_of(name)
    default = (
        f" The default is {option.default:g}." if isinstance(option.default, float) and option.default else ""
    )
    names = (
        objective
        if len(rules) == len(OBJECTIVES[objective].all_rules)
        else f"{objective} ({', '.join(rules)})"
        for objective, rules in takers.items()
    )
    return option.help + default + (f" For {', '.join(names)}." if takers else "")


def options_section(
    declared: Mapping[str, Option], with_objective: bool = False, for_rules: bool = True
) -> str:
    """Describe the options, for the end of a docstring."""
    objectives = ", ".join(
        name + f" (gap {objective.default_gap:g})" * bool(objective.default_gap)
        for name, objective in OBJECTIVES.items()
    )
    entries = (
        {"objective": f"What to optimize, each with its default target: {objectives}."}
        if with_objective
        else {}
    )
    entries |= {
        name: help_text(name, option) if for_rules else option.help for name, option in declared.items()
    }
    wrapper = textwrap.TextWrapper(100, " " * 8, " " * 8, break_on_hyphens=False)
    return "\n    Options\n    -------\n" + "".join(
        f"    {name}\n{wrapper.fill(text)}\n" for name, text in entries.items()
    )
