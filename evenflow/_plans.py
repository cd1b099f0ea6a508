"""Studies that end in a plan, for Python callers and the command line."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any, Unpack

from coordinator.engines.kernels import needs_of, warm_up
from coordinator.objectives.options import IGP
from coordinator.settings import Settings
from evenflow._options import TUNE_OPTIONS, PlanOptions, options_section
from evenflow._problem import Problem, model_of
from evenflow._settings import validate_options
from evenflow._studies import Study
from evenflow.studies.series import Steps, series_of
from evenflow.studies.tune import study as tune_study
from flowmodel.errors import Location
from flowmodel.model.problem import Problem as Model
from flowmodel.options import Values, check_names, declared_in, validate_values
from flowmodel.results.result import Outcome

TODAY = ("policies", "weights", "max_stretch", "shared_capacity")
"""The options that describe the network as it is routed today."""


class Plan(Study):
    """What `evenflow.tune` found. Its `rows` are the changes, in the order to push them."""

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return deepcopy(dict(self._outcome.summary))

    @property
    def value(self) -> float:
        """The worst congestion of all cases, once the changes are made."""
        return float(self._outcome.summary["value"])

    @property
    def before(self) -> float:
        """The same today."""
        return float(self._outcome.summary["before"])

    @property
    def bound(self) -> float:
        """No plan has a lower value."""
        return float(self._outcome.summary["bound"])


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
    outcome = plan_changes(series_of(model_of(problem), matrices), options)
    if outcome.summary["tune"]["interrupted"]:
        raise KeyboardInterrupt
    return Plan(outcome)


def _declared(names: Iterable[str]) -> dict[str, Any]:
    return {name: declared_in(PlanOptions)[name] for name in names}


tune.__doc__ = f"{tune.__doc__}{options_section(_declared(TUNE_OPTIONS), for_rules=False)}"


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
