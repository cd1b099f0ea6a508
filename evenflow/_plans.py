"""Studies that end in a plan, for Python callers and the command line."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from coordinator.engines.kernels import needs_of, warm_up
from coordinator.objectives.options import IGP
from coordinator.settings import Settings
from evenflow._options import TUNE_OPTIONS, UPGRADE_OPTIONS, PlanOptions, options_section
from evenflow._problem import Problem, model_of
from evenflow._settings import validate_options
from evenflow._studies import Study
from evenflow.studies.series import Steps, series_of
from evenflow.studies.tune import study as tune_study
from evenflow.studies.upgrade import study as upgrade_study
from flowmodel.errors import Location
from flowmodel.model.problem import Problem as Model
from flowmodel.options import Values, check_names, declared_in, validate_values
from flowmodel.results.result import Outcome

TODAY = ("policies", "weights", "max_stretch", "shared_capacity")
"""The options that describe the network as it is routed today."""


class Plan(Study):
    """What `evenflow.tune` or `evenflow.upgrade` found. Its `rows` are the changes or the upgrades."""

    @property
    def value(self) -> float:
        """The worst congestion of all cases once the changes are made, or the cost of the upgrades."""
        return float(self._outcome.summary["value"])

    @property
    def before(self) -> float:
        """The value if nothing is done: today's worst congestion, or no cost."""
        return float(self._outcome.summary.get("before", 0.0))

    @property
    def bound(self) -> float:
        """No plan has a lower value."""
        return float(self._outcome.summary["bound"])

    @property
    def gap(self) -> float:
        """How far the value is above the bound, as a share."""
        return math.inf if (gap := self._outcome.summary["gap"]) is None else float(gap)


def tune(
    problem: Problem,
    *,
    matrices: Location | Iterable[Any] | Mapping[str, Any] | None = None,
    **options: Unpack[PlanOptions],
) -> Plan:
    """Find the few policies or weights that lower the worst congestion most, in an order to push them.

    With `matrices`, in any form that `replay` takes, one plan serves each of them, and not the problem's own
    demands. `policies` and `weights` are today's.
    """
    check_names(options, TUNE_OPTIONS, "tune")
    return _plan(plan_changes(series_of(model_of(problem), matrices), options))


def upgrade(
    problem: Problem,
    *,
    matrices: Location | Iterable[Any] | Mapping[str, Any] | None = None,
    **options: Unpack[PlanOptions],
) -> Plan:
    """Find the cheapest whole modules with which no link is over `max_utilization` in any case.

    `matrices` are as for `tune`. A link of capacity 0 may be built. After `time_limit`, which is 60 s by
    default, the best plan that fits is returned: see its `gap`.
    """
    check_names(options, UPGRADE_OPTIONS, "upgrade")
    return _plan(plan_upgrades(series_of(model_of(problem), matrices), options))


def _plan(outcome: Outcome) -> Plan:
    if outcome.summary[outcome.summary["study"]]["interrupted"]:
        raise KeyboardInterrupt
    return Plan(outcome)


def _declared(names: Iterable[str]) -> dict[str, Any]:
    return {name: declared_in(PlanOptions)[name] for name in names}


tune.__doc__ = f"{tune.__doc__}{options_section(_declared(TUNE_OPTIONS), for_rules=False)}"
upgrade.__doc__ = f"{upgrade.__doc__}{options_section(_declared(UPGRADE_OPTIONS), for_rules=False)}"


def plan_changes(series: Steps, options: Values) -> Outcome:
    values = validate_values(_declared(TUNE_OPTIONS), options)

    def prepare(problem: Model) -> tuple[Model, Settings]:
        today = {name: options.get(name) for name in TODAY} | {"routing": IGP, "actors": 1}
        return validate_options(Problem(problem), "congestion", today)

    first, settings = prepare(series.first)
    warm_up(needs_of(first, settings, alone=True)._replace(small=False))
    return tune_study.study(
        series, lambda each: first if each is series.first else prepare(each)[0], settings, values
    )


def plan_upgrades(series: Steps, options: Values) -> Outcome:
    values = validate_values(_declared(UPGRADE_OPTIONS), options)

    def prepare(problem: Model) -> tuple[Model, Settings]:
        routing = {name: options.get(name) for name in (*TODAY, "routing")} | {"actors": 1}
        return validate_options(Problem(problem), "congestion", routing)

    return upgrade_study.study(series, prepare, values)
