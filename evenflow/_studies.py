"""Studies of failures and of series of matrices, for Python callers and the command line."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from coordinator.engines.kernels import needs_of, warm_up
from coordinator.objectives import DEFAULT_OBJECTIVE
from coordinator.objectives.validation import rule_options, takers_of
from coordinator.running.session import Session
from evenflow._folders import save_outcome
from evenflow._notebook import html_table
from evenflow._problem import Problem, model_of
from evenflow._settings import validate_options
from evenflow.report.studies import study_table
from evenflow.studies import failures as failure_study
from evenflow.studies import replay as replay_study
from evenflow.studies.cases import ranking_of, rows_of
from evenflow.studies.series import Series
from flowmodel.errors import Location, as_path
from flowmodel.formats.columns import split_classes
from flowmodel.options import Values, one_of, validate_values
from flowmodel.quantities import switch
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
    gap: float | None = None,
    k_paths: int | None = None,
    tunnels: Location | None = None,
    max_hops: int | None = None,
    max_utilization: float | None = None,
    shared_capacity: bool = False,
    cost_by: str | None = None,
) -> Study:
    """Re-optimize after each failure, rank the failures, and size the links for them.

    `of` is "links" or "nodes", which fail one at a time; links are the default unless there are `groups`.
    That is a table of shared-risk groups, with rows of group and link or node. Under every objective, links
    are sized for `max_utilization`. The other options are those of `solve`. A case that misses the target
    raises nothing: check its `status`.
    """
    options = {"gap": gap, "k_paths": k_paths, "tunnels": tunnels, "max_hops": max_hops}
    options |= {"max_utilization": max_utilization, "shared_capacity": shared_capacity, "cost_by": cost_by}
    return Study(
        study_failures(problem, objective, of, None if groups is None else as_path(groups, "groups"), options)
    )


def replay(
    problem: Problem,
    matrices: Location | Iterable[Any] | Mapping[str, Any],
    objective: str = DEFAULT_OBJECTIVE,
    *,
    cold: bool = False,
    gap: float | None = None,
    k_paths: int | None = None,
    tunnels: Location | None = None,
    max_hops: int | None = None,
    max_utilization: float | None = None,
    shared_capacity: bool = False,
    cost_by: str | None = None,
) -> Study:
    """Follow a series of traffic matrices on the problem's network, each from the routing of the last.

    `matrices` is a folder, a file, a stack of square arrays, a list of demands in any form that `read`
    takes, or a dict of such demands by name. The problem's own demands are not a step, but its `scale`
    applies. With `cold`, each matrix is solved afresh. The other options are those of `solve`.
    """
    options = {"gap": gap, "k_paths": k_paths, "tunnels": tunnels, "max_hops": max_hops}
    options |= {"max_utilization": max_utilization, "shared_capacity": shared_capacity, "cost_by": cost_by}
    outcome = study_series(Series(model_of(problem), matrices), objective, options, switch(cold, "cold"))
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


def study_series_live(series: Series, session: Session, interval: float, bar: ProgressBar) -> Outcome:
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
