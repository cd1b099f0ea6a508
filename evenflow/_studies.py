"""Studies of failures and of series of matrices, for Python callers and the command line."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from coordinator.engines.kernels import needs_of, warm_up
from coordinator.objectives import DEFAULT_OBJECTIVE
from coordinator.objectives.validation import rule_options, takers_of
from coordinator.running.session import Session
from evenflow._folders import save_outcome
from evenflow._notebook import html_table
from evenflow._options import STUDY_OPTIONS, Options
from evenflow._problem import Problem, model_of
from evenflow._sessions import Cluster, cluster_for, live_session
from evenflow._settings import validate_options
from evenflow.reports.studies import study_table
from evenflow.studies import failures as failure_study
from evenflow.studies import replay as replay_study
from evenflow.studies.cases import ranking_of, rows_of
from evenflow.studies.series import Series
from flowmodel.errors import InputError, Location, as_path
from flowmodel.formats.columns import split_classes
from flowmodel.options import Values, check_names, one_of, validate_values
from flowmodel.progress import log
from flowmodel.quantities import quantity, switch
from flowmodel.results.folder import WORST, study_file
from flowmodel.results.result import Outcome

ProgressBar = Callable[[int], contextlib.AbstractContextManager[Callable[[], None]]]
"""Takes the number of cases, and gives a function to call after each."""
SHOWN_ROWS = 15
LIMIT = "max_utilization"


class Study:
    """The table of `evenflow.failures`, `evenflow.replay` or `evenflow.experiment`."""

    def __init__(self, _outcome: Outcome) -> None:
        self._outcome = _outcome

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict per failure, step or run, with the columns of its CSV file. An empty cell is None."""
        return rows_of(self._outcome.tables[study_file(self._outcome.summary["study"])])

    @property
    def worst(self) -> list[dict[str, Any]]:
        """One dict per link, with the columns of worst.csv. It is empty unless the study is of failures."""
        return rows_of(self._outcome.tables.get(WORST, {}))

    def save(self, directory: Location) -> None:
        """Write a result folder, with the study's table and report in it."""
        save_outcome(self._outcome, as_path(directory, "directory"))

    def __repr__(self) -> str:
        return f"<evenflow.Study: {self._outcome.summary['study_text']}>"

    def _repr_html_(self) -> str:
        table = study_table(self._outcome, SHOWN_ROWS)
        assert table is not None
        return html_table(
            table["title"], [table["header"], *table["rows"]], [self._outcome.summary["study_text"]]
        )


def failures(
    problem: Problem,
    objective: str = DEFAULT_OBJECTIVE,
    *,
    of: str | None = None,
    groups: Location | None = None,
    **options: Unpack[Options],
) -> Study:
    """Re-optimize after each failure, rank the failures, and size the links for them.

    `of` is "links" or "nodes", which fail one at a time; links are the default unless there are `groups`.
    That is a table of shared-risk groups, with rows of group and link or node. Under every objective, links
    are sized for `max_utilization`. The other options are `gap`, `k_paths`, `tunnels`, `max_hops`,
    `shared_capacity` and `cost_by`, as for `solve`. A case that misses the target raises nothing: check its
    `status`.
    """
    check_names(options, (*STUDY_OPTIONS, LIMIT), "failures")
    return Study(
        study_failures(problem, objective, of, None if groups is None else as_path(groups, "groups"), options)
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
        outcome = study_series_live(series, live_series(series, objective, options, cluster), interval)
    else:
        outcome = study_series(series, objective, options, cold)
    if outcome.summary["replay"]["interrupted"]:
        raise KeyboardInterrupt
    return Study(outcome)


@contextlib.contextmanager
def no_bar(_: int) -> Iterator[Callable[[], None]]:
    yield lambda: None


def study_failures(
    problem: Problem,
    objective: str,
    of: str | None,
    groups: Path | None,
    options: Values,
    bar: ProgressBar = no_bar,
) -> Outcome:
    kind = None if of is None else one_of(of, "--of", ("links", "nodes"))
    ranking_of(objective)
    limit = validate_values({LIMIT: rule_options()[LIMIT]}, options)[LIMIT]
    prepared, settings = validate_options(
        problem, objective, options if objective in takers_of(LIMIT) else {**options, LIMIT: None}
    )
    network, encoding = prepared.network.stated, str(prepared.reading.options.get("encoding") or "") or None
    notes = list(prepared.reading.notes)
    cases = [] if groups is None else failure_study.group_failures(network, groups, encoding, notes)
    if kind is not None or groups is None:
        cases += (
            failure_study.node_failures(network) if kind == "nodes" else failure_study.link_failures(network)
        )
    warm_up(needs_of(prepared, settings, alone=settings.slots == 1))
    with bar(len(cases)) as advance:
        return failure_study.study(prepared.with_reading(notes=tuple(notes)), settings, cases, limit, advance)


def study_series(
    series: Series, objective: str, options: Values, cold: bool, bar: ProgressBar = no_bar
) -> Outcome:
    """Solve the series in this thread."""
    ranking_of(objective)
    first, settings = validate_options(Problem(series.first), objective, options)
    warm_up(needs_of(first, settings, alone=settings.slots == 1))
    steps = ((name, validate_options(Problem(each), objective, options)[0]) for name, each in series)
    with bar(len(series)) as advance:
        return replay_study.study(steps, replay_study.on_this_thread(settings, cold), advance)


def check_live(live: bool, cold: bool, *live_options: object) -> None:
    if live and cold:
        raise InputError("a live run always starts from its last routing; drop --cold or --live")
    if not live and any(value is not None for value in live_options):
        raise InputError("--interval, --actors, --name, --ray and --dashboard are for a live run; add --live")


def live_series(series: Series, objective: str, options: Values, cluster: Cluster) -> Session:
    """Make the session for a series, and tell the address of any dashboard."""
    ranking_of(objective)
    session, address = live_session(Problem(series.first), objective, options, cluster)
    if address is not None:
        log.warning(f"Dashboard: {address}")
    return session


def study_series_live(
    series: Series, session: Session, interval: float, bar: ProgressBar = no_bar
) -> Outcome:
    """Feed the series to a session that was made for its first matrix, and then end that session."""
    class_of = session.publisher.original.reading.class_of
    steps = (
        (name, split_classes(each, class_of) if class_of and not each.vehicles else each)
        for name, each in series
    )
    session.start(watch=True)
    try:
        with bar(len(series)) as advance:
            return replay_study.study(steps, replay_study.on_a_run(session, interval), advance)
    finally:
        session.stop()
        session.ending.exception()
