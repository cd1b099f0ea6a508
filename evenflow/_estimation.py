"""Estimating demands from counts, for Python callers and the command line."""

from dataclasses import replace
from typing import Unpack

from coordinator.engines.kernels import needs_of, warm_up
from coordinator.objectives import DEFAULT_OBJECTIVE
from coordinator.objectives.options import IGP
from evenflow._options import ESTIMATE_OPTIONS, Options
from evenflow._problem import Problem, Source, model_of
from evenflow._settings import validate_options
from evenflow._studies import Study
from evenflow.studies.estimate import ON_ROADS, study
from evenflow.studies.estimate.backbones import with_all_pairs
from evenflow.studies.series import Series
from flowmodel.errors import InputError
from flowmodel.formats.read import ReadOptions, check_demand
from flowmodel.model.problem import Problem as Model
from flowmodel.options import Values, check_names, one_of
from flowmodel.results.result import Outcome

ROAD_GAP = 1e-5
"""At a coarser gap, link flows are noisier than good counts."""


class Estimate(Study):
    """What `evenflow.estimate` found. Its `rows` are the fit, and `table("demands")` is the matrix."""

    @property
    def problem(self) -> Problem:
        """The network with the estimated demands, or with the last of a series."""
        problem = self._outcome.problem
        options = {**problem.reading.options, "scale": None, "gravity": None}
        return Problem(replace(problem, policies=None).with_reading(options=options))


def estimate(
    problem: Problem,
    counts: Source,
    objective: str = DEFAULT_OBJECTIVE,
    *,
    totals: Source | None = None,
    prior: Problem | Source | None = None,
    **options: Unpack[Options],
) -> Estimate:
    """Find demands that explain counts of links, and stay near a prior matrix.

    `counts` has rows of id, or source and target, and count; `totals` of node, sent and received. Each is a
    path, an open file or a DataFrame. `prior` is demands in any form that `read` takes, or `problem` itself.

    By default traffic follows the IGP, with any `policies` and `weights`, and without a prior a gravity model
    stands in. With the objective "equilibrium", the prior is the problem's own demands unless one is given,
    and `gap` is that of each assignment.
    """
    check_names(options, ESTIMATE_OPTIONS, "estimate")
    given = model_of(problem)
    if isinstance(prior, Problem) and prior is not problem:
        raise InputError("prior is another Problem; pass its demands, or pass it as the problem too")
    if prior is not None and prior is not problem:
        if len(series := Series(given, [prior])) > 1:
            raise InputError(f"the prior has {len(series):,} matrices; keep one")
        given = series.first
    return Estimate(estimate_demands(given, prior is not None, objective, counts, totals, options))


def estimate_demands(
    given: Model, has_prior: bool, objective: str, counts: object, totals: object, options: Values
) -> Outcome:
    chosen = ReadOptions(columns=given.reading.options.get("columns")).chosen
    if one_of(objective, "--objective", (DEFAULT_OBJECTIVE, ON_ROADS), "is not one of estimate") == ON_ROADS:
        if not len(given.demands):
            raise InputError(
                "counts alone do not settle the trips of a road network; name a matrix with --prior"
            )
        has_prior, options = True, {**options, "gap": options.get("gap") or ROAD_GAP}
    else:
        given, options = _for_igp(given, has_prior), {**options, "routing": IGP}
    problem, settings = validate_options(Problem(given), objective, {**options, "actors": 1})
    warm_up(needs_of(problem, settings, alone=True))
    return study.study(problem.with_reading(listing=None), settings, has_prior, counts, totals, chosen)


def _for_igp(given: Model, has_prior: bool) -> Model:
    """Return the problem with one demand for each pair, and no limits on paths."""
    if has_prior:
        check_demand(given)
        if not len(given.demands):
            raise InputError("the prior has no demand; name another, or drop --prior")
        return given.with_reading(listing=None)
    note = (
        "the demands that come with the network were not used; name their file with --prior to stay near them"
    )
    noted = given.with_notes(*[note] * bool(len(given.demands))).with_reading(listing=None, refusal="")
    return with_all_pairs(replace(noted, tunnels=None))
