"""A live run's figures for Prometheus. Every series has the label `run`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.objectives.certifier import INFEASIBLE
from coordinator.scenario import KINDS
from evenflow.dashboard.live_view import LiveView
from flowmodel.results.folder import SOUND

MOST_LINKS = 5000
"""Of a larger network, only the busiest links have series."""


class RunCollector(Collector):
    def __init__(self, live_view: LiveView) -> None:
        self._live_view = live_view

    def collect(self) -> Iterator[Metric]:
        live_view, session = self._live_view, self._live_view.session
        tuning, log, progress = session.publisher.job.tuning, session.injector.log, session.progress
        faults, actors = log.records, session.supervisor.roster()
        yield self._family("info", "Always 1.", ("objective", "rule"), [((tuning.objective, tuning.rule), 1)])
        figures: dict[str, float | None] = {}
        if valid := progress is not None and progress.value is not None:
            figures |= {name: column[-1] for name, column in live_view.metrics().items() if name != "seconds"}
            figures |= {name: getattr(progress, name) for name in ("value", "bound", "gap")}
        figures["changes"] = session.publisher.job.revision
        figures["routed_share"] = None if progress is None else progress.routed_share
        yield self._single("routing_valid", "1 while a valid routing of the present problem is known.", valid)
        yield self._single(
            "board_usable", "1 unless the board is away or refuses.", not (progress and progress.trouble)
        )
        for name, value in figures.items():
            yield self._single(name, f"The column {name} of metrics.csv, as it is now.", value)
        yield self._single(
            "converged", "1 if the target is met and every fault has healed.", session.state in SOUND
        )
        yield self._single("infeasible", "1 while the demand cannot be carried.", session.state == INFEASIBLE)
        yield self._single("target_gap", "The gap at which the run has converged.", tuning.gap or None)
        for name, field, text in (
            ("actor_alive", "alive", "1 while the actor holds its lease."),
            ("actor_restarts_total", "restarts", "How often the actor was started again."),
            ("actor_steps_total", "steps", "The actor's commits."),
            ("actor_step_age_seconds", "step_age", "Seconds since the actor's last commit."),
        ):
            yield self._family(
                name, text, ("actor", "role"), (((a["id"], a["role"]), a[field]) for a in actors)
            )
        yield self._family(
            "faults_total", "Faults and live changes.", ("kind",), (((k,), log.counts[k]) for k in KINDS)
        )
        latest = {(fault["kind"],): fault["recovery"] for fault in faults if fault["recovery"] is not None}
        yield self._family(
            "recovery_seconds",
            "Seconds to recover from the latest fault of a kind.",
            ("kind",),
            latest.items(),
        )
        if (outcome := live_view.outcome()) is not None:
            network = outcome.problem.network
            utilization, names = network.utilization(outcome.loads), network.nodes
            samples = (
                (
                    (link, network.ids[link], names[network.tail[link]], names[network.head[link]]),
                    utilization[link],
                )
                for link in np.argsort(-utilization)[:MOST_LINKS]
            )
            yield self._family(
                "link_utilization", "Flow over capacity.", ("link", "id", "source", "target"), samples
            )

    def _single(self, name: str, text: str, value: float | None) -> Metric:
        return self._family(name, text, (), [((), value)])

    def _family(
        self, name: str, text: str, labels: Sequence[str], samples: Iterable[tuple[Any, Any]]
    ) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"evenflow_{name}", text, labels=["run", *labels])
        for values, value in samples:
            if value is not None and value == value:
                family.add_metric([self._live_view.name, *map(str, values)], float(value))
        return family
