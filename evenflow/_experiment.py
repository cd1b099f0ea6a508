"""Experiments, for Python callers and the command line."""

import contextlib
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from coordinator.objectives import objective_named
from coordinator.objectives.declaration import OWN_RULE
from coordinator.objectives.validation import takes
from coordinator.running.session import Session
from coordinator.settings import Settings
from evenflow._options import all_options
from evenflow._problem import Problem
from evenflow._sessions import Cluster, cluster_for, engine_for
from evenflow._settings import validate_options
from evenflow._studies import ProgressBar, Study, no_bar
from evenflow._varying import choices
from evenflow.studies.experiment.study import Variant, study
from flowmodel.errors import InputError, quote
from flowmodel.model import problem as model
from flowmodel.options import check_names, given_in, one_of
from flowmodel.progress import log
from flowmodel.quantities import whole
from flowmodel.results.result import Outcome

ENGINES = ("threads", "ray")
MOST_SEEDS = 100_000
PATIENCE = 10.0
"""Without a time limit, a run has this many seconds after its last planned fault has ended."""

Rule = str | Callable[[Any], Any]


def experiment(
    problem: Problem,
    objective: str = "congestion",
    *,
    seeds: int,
    rule: Rule | Sequence[Rule] | None = None,
    actors: int | str | Sequence[int | str] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    engine: str = "threads",
    redis: str | None = None,
    ray: str | None = None,
    **options: Any,
) -> Study:
    """Repeat a run for each rule, number of actors and seed, and return a Study with one row per run.

    `rule` and `actors` may be lists. `vary`, such as {"staleness": [0, 5]}, repeats the runs for each value
    of an option. `engine` is "threads" or "ray"; on Ray, `redis` and `ray` are as for `launch`. The other
    options are those of `solve`, such as `faults` or `chaos`, and each goes to the rules that take it. `seed`
    is the first of the seeds. A run that misses the target raises nothing: check its `status`.
    """
    given = {**options, "rule": rule, "actors": actors}
    outcome = run_experiment(problem, objective, seeds, given, cluster_of(engine, redis, ray), vary)
    if outcome.summary["experiment"]["interrupted"]:
        raise KeyboardInterrupt
    return Study(outcome)


def cluster_of(engine: object, redis: str | None, ray: str | None) -> Cluster | None:
    if one_of(engine, "--engine", ENGINES) == "ray":
        return cluster_for(None, redis, ray, None)
    if (redis, ray) != (None, None):
        raise InputError("--redis and --ray are for runs on Ray; add --engine ray")
    return None


def run_experiment(
    problem: Problem,
    objective: str,
    seeds: object,
    options: Mapping[str, Any],
    cluster: Cluster | None,
    vary: object = None,
    bar: ProgressBar = no_bar,
) -> Outcome:
    """Check every combination of the options, and only then run them all."""
    count, variants = whole(seeds, "--seeds", most=MOST_SEEDS), list[Variant]()
    for choice in choices(problem, options, vary):
        variants += _variants(choice.problem, objective, choice.options, choice.shown)
    first = variants[0].settings.tuning.seed
    for text in dict.fromkeys(text for variant in variants for text in variant.settings.advice):
        log.warning(f"Warning: {text}")

    def create_session(prepared: model.Problem, settings: Settings) -> Session:
        named = cluster and cluster._replace(name=f"{cluster.name}-{secrets.token_hex(3)}")
        return Session(engine_for(named), prepared, settings, problem._read_seconds)

    with _one_ray(cluster, variants), bar(count * len(variants)) as advance:
        return study(variants, range(first, first + count), create_session, advance)


def _variants(
    problem: Problem, objective: str, options: Mapping[str, Any], varied: Mapping[str, float | str]
) -> list[Variant]:
    check_names(options, all_options(), "solve")
    given, default = given_in(options), objective_named(objective).default_rule
    rules, counts = _as_list(given.pop("rule", None)), _as_list(given.pop("actors", None))
    names = [OWN_RULE if callable(rule) else str(rule or default) for rule in rules]
    if "log" in given:
        raise InputError("the runs of an experiment would resume one another's --log; drop it")

    def prepare(rule: object, name: str, actors: object, **more: object) -> Variant:
        # An option that no rule takes goes to all, to be refused in the usual words.
        own = {
            key: value
            for key, value in given.items()
            if takes(key, objective, name) or not any(takes(key, objective, other) for other in names)
        }
        return Variant(
            *validate_options(problem, objective, own | {"rule": rule, "actors": actors} | more), varied
        )

    combinations = [
        (rule, name, actors) for rule, name in zip(rules, names, strict=True) for actors in counts
    ]
    variants = [prepare(*each) for each in combinations]
    if len(gaps := {variant.settings.tuning.gap for variant in variants}) > 1 and "gap" not in given:
        variants = [prepare(*each, gap=max(gaps)) for each in combinations]  # They must aim at one target.
    labels = [(variant.settings.tuning.rule, variant.settings.slots) for variant in variants]
    if repeated := [label for at, label in enumerate(labels) if label in labels[:at]]:
        rule, slots = repeated[0]
        raise InputError(
            f"the rule {quote(rule, 200)} with --actors {slots} comes twice; give each rule a name of its"
            " own, and no more actors than there are agents"
        )
    return [variant._replace(settings=_add_time_limit(variant.settings)) for variant in variants]


def _as_list(value: object) -> list[Any]:
    return list(value or [None]) if isinstance(value, list | tuple | range) else [value]


def _add_time_limit(settings: Settings) -> Settings:
    """Give the run a time limit, since a rule may never converge. Only random faults get time after it."""
    ends = [fault.at + (fault.seconds or 0.0) for fault in settings.scenario]
    limit = settings.time_limit or max(ends, default=0.0) + PATIENCE
    return replace(settings, time_limit=limit, most_settling=limit if settings.chaos else 0.0)


@contextlib.contextmanager
def _one_ray(cluster: Cluster | None, variants: Sequence[Variant]) -> Iterator[None]:
    """Keep Ray up for all runs."""
    if cluster is None:
        yield
        return
    from coordinator.engines.ray.cluster import connect_to_ray

    tuning, most = variants[0].settings.tuning, max(variant.settings.slots for variant in variants)
    with connect_to_ray(cluster.ray, most + 1, (tuning.objective, tuning.rule)):
        yield
