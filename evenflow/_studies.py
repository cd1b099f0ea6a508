"""Studies of failures and of series of matrices, for Python callers and the command line."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, Unpack

from coordinator.engines.kernels import needs_of, warm_up
from coordinator.objectives import DEFAULT_OBJECTIVE
from coordinator.objectives.validation import option_value, takers_of
from coordinator.running.session import Session
from coordinator.settings import Settings
from evenflow._folders import save_outcome, study_files
from evenflow._notebook import html_table
from evenflow._options import STUDY_OPTIONS, Options
from evenflow._problem import Problem, model_of
from evenflow._sessions import Cluster, cluster_for, live_session
from evenflow._settings import validate_options
from evenflow.studies import STUDIES
from evenflow.studies.failures import study as failure_study
from evenflow.studies.outages import KINDS, list_failures
from evenflow.studies.replay import study as replay_study
from evenflow.studies.series import Series, Steps, series_of
from evenflow.studies.tables import ranking_of
from flowmodel.errors import InputError, Location, as_path
from flowmodel.formats.columns import split_classes
from flowmodel.formats.delays import read_delay_limits
from flowmodel.model.problem import Problem as Model
from flowmodel.options import Values, check_names, one_of
from flowmodel.progress import log
from flowmodel.quantities import quantity, switch
from flowmodel.results.folder import WORST
from flowmodel.results.result import Outcome
from flowmodel.results.tables import rows_of

ProgressBar = Callable[[int], contextlib.AbstractContextManager[Callable[[int], None]]]
"""Takes the number of cases, and gives a function to call with how many more are done."""
SHOWN_ROWS = 15
LIMIT = "max_utilization"


class Study:
    """The table of `evenflow.failures`, `evenflow.replay` or `evenflow.experiment`."""

    def __init__(self, _outcome: Outcome) -> None:
        self._outcome, self._kind = _outcome, STUDIES[_outcome.summary["study"]]

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return deepcopy(dict(self._outcome.summary))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict per failure, step or run, with the columns of its CSV file. An empty cell is None."""
        return rows_of(self._outcome.tables[self._kind.rows_file])

    @property
    def worst(self) -> list[dict[str, Any]]:
        """One dict per link, with the columns of worst.csv. It is empty unless the study is of failures."""
        return rows_of(self._outcome.tables.get(WORST, {}))

    def table(self, name: str) -> list[dict[str, Any]]:
        """Return the rows of any of the study's files, such as "cases", "matrices", "peaks" or "breaches"."""
        names = [file.removesuffix(".csv") for file in study_files(self._outcome.summary)]
        return rows_of(self._outcome.tables[f"{one_of(name, 'the table', names)}.csv"])

    def save(self, directory: Location) -> None:
        """Write a result folder, with the study's table and report in it."""
        save_outcome(self._outcome, as_path(directory, "directory"))

    def __repr__(self) -> str:
        return f"<evenflow.{type(self).__name__}: {self._outcome.summary['study_text']}>"

    def _repr_html_(self) -> str:
        table = self._kind.report.listings(self._outcome, SHOWN_ROWS)[0]
        return html_table(
            table["title"], [table["header"], *table["rows"]], [self._outcome.summary["study_text"]]
        )


def failures(
    problem: Problem,
    objective: str = DEFAULT_OBJECTIVE,
    *,
    of: str | None = None,
    groups: Location | None = None,
    matrices: Location | Iterable[Any] | Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Study:
    """Judge each failure, rank the failures, and size the links for them.

    `of` is "links", "nodes" or "groups", which fail one at a time; links are the default unless there are
    `groups`. That is a table of shared-risk groups, with rows of group and link or node. Without it, "groups"
    are those of the links' column `srlg`. With `matrices`, in any form that `replay` takes, each failure is
    judged under each of them, and not under the problem's own demands.

    Under every objective, links are sized for `max_utilization`. The other options are `routing`, `policies`,
    `weights`, `gap`, `k_paths`, `tunnels`, `max_hops`, `max_stretch`, `shared_capacity` and `cost_by`, as for
    `solve`. A case that misses the target raises nothing: check its `status`.
    """
    check_names(options, (*STUDY_OPTIONS, LIMIT), "failures")
    series = series_of(model_of(problem), matrices)
    return Study(
        study_failures(series, objective, of, None if groups is None else as_path(groups, "groups"), options)
    )


def replay(
    problem: Problem,
    matrices: Location | Iterable[Any] | Mapping[str, Any],
    objective: str = DEFAULT_OBJECTIVE,
    *,
    cold: bool = False,
    live: bool = False,
    interval: float = 0.0,
    name: str | None = None,
    redis: str | None = None,
    ray: str | None = None,
    dashboard: int | None = None,
    **options: Unpack[Options],
) -> Study:
    """Follow a series of traffic matrices on the problem's network, each from the routing of the last.

    `matrices` is a folder, a file, a stack of square arrays, a list of demands in any form that `read`
    takes, or a dict of such demands by name. The problem's own demands are not a step, but its `scale`
    applies. With `cold`, each matrix is solved afresh. The other options are those of `failures`.

    With `live`, the matrices go to one run on Ray and Redis, at least `interval` seconds apart. It takes
    `actors`, `name`, `redis`, `ray` and `dashboard`, as `launch` does.
    """
    check_names(options, (*STUDY_OPTIONS, LIMIT, "actors"), "replay")
    cold, interval = switch(cold, "cold"), quantity(interval, "--interval")
    check_live(switch(live, "live"), cold, interval or None, options.get("actors"), name, ray, dashboard)
    cluster, series = cluster_for(name, redis, ray, dashboard), Series(model_of(problem), matrices)
    if live:
        outcome = study_series_live(
            series, live_series(series, objective, options, cluster), options, interval
        )
    else:
        outcome = study_series(series, objective, options, cold)
    if outcome.summary["replay"]["interrupted"]:
        raise KeyboardInterrupt
    return Study(outcome)


@contextlib.contextmanager
def no_bar(_: int) -> Iterator[Callable[[int], None]]:
    yield lambda _: None


def study_failures(
    series: Steps,
    objective: str,
    of: str | None,
    groups: Path | None,
    options: Values,
    bar: ProgressBar = no_bar,
) -> Outcome:
    kind = None if of is None else one_of(of, "--of", KINDS)
    first, settings = _prepare(series.first, objective, options)
    noted, listed = list_failures(first, kind, groups)
    notes, listing = noted.reading.notes[len(first.reading.notes) :], first.network.origin.listing

    def prepare(problem: Model) -> Model:
        problem = first if problem is series.first else _prepare(problem, objective, options)[0]
        return problem.having_read(listing if kind == "groups" else None, ["group"]).with_notes(*notes)

    warm_up(needs_of(first, settings, alone=settings.slots == 1))
    with bar(len(listed) * len(series)) as advance:
        return failure_study.study(series, prepare, settings, listed, option_value(LIMIT, options), advance)


def study_series(
    series: Steps, objective: str, options: Values, cold: bool, bar: ProgressBar = no_bar
) -> Outcome:
    """Solve the series in this thread."""
    first, settings = _prepare(series.first, objective, options)
    warm_up(needs_of(first, settings, alone=settings.slots == 1))
    solve = replay_study.on_this_thread(settings, cold)
    with bar(len(series)) as advance:
        return replay_study.study(
            series,
            lambda each: _prepare(each, objective, options)[0],
            solve,
            option_value(LIMIT, options),
            advance,
        )


def _for_solver(objective: str, options: Values) -> Values:
    """A study judges by `max_utilization` under every objective, but only some keep to it."""
    ranking_of(objective)
    return options if objective in takers_of(LIMIT) else {**options, LIMIT: None}


def _prepare(problem: Model, objective: str, options: Values) -> tuple[Model, Settings]:
    return validate_options(Problem(problem), objective, _for_solver(objective, options))


def check_live(live: bool, cold: bool, *live_options: object) -> None:
    if live and cold:
        raise InputError("a live run always starts from its last routing; drop --cold or --live")
    if not live and any(value is not None for value in live_options):
        raise InputError("--interval, --actors, --name, --ray and --dashboard are for a live run; add --live")


def live_series(series: Steps, objective: str, options: Values, cluster: Cluster) -> Session:
    """Make the session for a series, and tell the address of any dashboard."""
    option_value(LIMIT, options)
    session, address = live_session(
        Problem(series.first), objective, _for_solver(objective, options), cluster
    )
    if address is not None:
        log.warning(f"Dashboard: {address}")
    return session


def study_series_live(
    series: Steps, session: Session, options: Values, interval: float, bar: ProgressBar = no_bar
) -> Outcome:
    """Feed the series to a session that was made for its first matrix, and then end that session."""
    first = session.publisher.original

    def prepare(problem: Model) -> Model:
        if first.reading.class_of and not problem.vehicles:
            problem = split_classes(problem, first.reading.class_of)
        return read_delay_limits(problem, first.max_stretch) if first.has_delay_limits else problem

    session.start(watch=True)
    try:
        with bar(len(series)) as advance:
            solve = replay_study.on_a_run(session, interval)
            return replay_study.study(series, prepare, solve, option_value(LIMIT, options), advance)
    finally:
        session.stop()
        session.ending.exception()
