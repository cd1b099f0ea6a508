"""What becomes of the traffic in some cases: if it is re-optimized, and if routers keep to shortest paths."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.job import Start, new_job
from coordinator.engines.kernels import COMMODITY_WORK
from coordinator.objectives.congestion import CONGESTION
from coordinator.objectives.congestion.certifier import least_congestion
from coordinator.objectives.reporting import report_of
from coordinator.settings import Settings
from evenflow.studies.cases import Cases
from evenflow.studies.solving import Solved, solve_case
from evenflow.studies.tables import ROUNDING, Row, own_figures, ranking_of
from flowmodel.arrays import Flags, Floats
from flowmodel.flows.certificate import congestion_bound, ratio_gap
from flowmodel.flows.churn import moved_share
from flowmodel.graph.delays import Breach, breaches_of
from flowmodel.graph.distances import cheapest_costs, routable
from flowmodel.graph.ecmp import ecmp_loads, spread
from flowmodel.graph.igp import route
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.number_text import finite
from flowmodel.results.folder import EVALUATED
from flowmodel.results.tables import rows_of

ORDER = ("failure", "congestion", "bound", "gap", "ecmp", "stranded", "cut_off", "moved", "busiest", "status")
"""The first columns of a row."""
SOLVING_WORK, FEWEST_SOLVED = 3_000_000, 4
"""Under the IGP, as many failures get an optimum as this much work allows; with --gap, all do."""


class Findings(NamedTuple):
    """A row of the table, and a row of each kind of loads, for each matrix of some cases."""

    rows: list[Row]
    network: Network
    loads: Floats
    whole_loads: Floats
    """The loads if all demand is carried."""
    ecmp_loads: Floats | None
    breaches: list[Breach]


class Judge:
    """Judges the cases of one batch of matrices. Each optimum is sought from that of the intact network."""

    def __init__(self, intact: Cases, settings: Settings, earlier: "Judge | None") -> None:
        problem = self._first_problem(intact)
        before = None if earlier is None else earlier.solved
        start = settings.start if before is None else before.start_for(problem)
        self.solved: Solved = solve_case(new_job(problem, settings.tuning, 1, start), before)
        self._start = Start(
            self.solved.certifier.paths(self.solved.assessment), self.solved.assessment.shared
        )
        self._routable = routable(intact.problem)

    def __call__(self, cases: Cases) -> Findings:
        broken = cases.problem
        solved = self._solve(broken)
        assessment, job, network = solved.assessment, solved.certifier.job, broken.network.stated
        paths = solved.certifier.paths(assessment)
        whole, breaches = _whole_loads(solved, paths), breaches_of(broken)
        ecmp = None if report_of(job.tuning.objective).roads else ecmp_loads(broken.stated)[None]
        figures = {"value": assessment.value, **assessment.figures}
        own = {
            "bound": assessment.bound,
            "gap": finite(assessment.gap),
            "moved": moved_share(self._start.paths, paths),
            "status": solved.status,
            **own_figures(ranking_of(job.tuning.objective), figures, solved.status),
        }
        rows = self._rows(cases, network, whole[None], ecmp, job.routable, [own], breaches)
        loads = whole if assessment.hopeless else broken.loads_of(paths)
        return Findings(rows, network, loads[None], whole[None], ecmp, breaches)

    def _first_problem(self, intact: Cases) -> Problem:
        return intact.problem

    def _solve(self, problem: Problem) -> Solved:
        if problem is (job := self.solved.certifier.job).problem:
            return self.solved
        return solve_case(replace(job.revise(problem), start=self._start), self.solved)

    def _rows(
        self,
        cases: Cases,
        network: Network,
        loads: Floats,
        ecmp: Floats | None,
        reached: Flags,
        own: Sequence[Row],
        breaches: Sequence[Breach],
    ) -> list[Row]:
        """Return the rows of cases.csv, given the columns that depend on how the routing is found."""
        failure, problem, amounts = cases.failure, cases.matrices.problem, cases.matrices.amounts
        lost, utilization = self._routable & ~reached, network.utilization(loads)
        ends = np.isin(problem.demands.source, failure.nodes) | np.isin(problem.demands.target, failure.nodes)
        columns = {
            "congestion": utilization.max(axis=1),
            **({} if ecmp is None else {"ecmp": network.utilization(ecmp).max(axis=1)}),
            "stranded": amounts[:, lost].sum(axis=1),
            "cut_off": amounts[:, lost & ~ends].sum(axis=1),
            "busiest": np.array(network.ids, object)[utilization.argmax(axis=1)],
        }
        last = {"matrix": np.array(cases.matrices.names, object), "step": np.array(cases.matrices.steps)}
        if problem.network.origin.maintenance is not None:
            before = failure.strike(replace(problem, network=problem.network.without_maintenance))
            last["exposed"] = amounts[:, ~reached & (reached.all() or routable(before))].sum(axis=1)
        if problem.has_delay_limits:
            last["breaches"] = np.full(len(amounts), len(breaches))
        rows = []
        for first, found, final in zip(rows_of(columns), own, rows_of(last), strict=True):
            row = {"failure": failure.name, **first, **found}
            rows.append({name: row[name] for name in ORDER if name in row} | row | final)
        return rows


class IgpJudge(Judge):
    """Bounds each case by the intact optimum's prices, and those of the worst failures by their own."""

    def __call__(self, cases: Cases) -> Findings:
        broken, amounts = cases.problem, cases.matrices.amounts
        network, demands, (loads, delay) = broken.network, broken.demands, route(broken, amounts)
        steered = broken.policies is not None and len(broken.policies.nodes)
        ecmp = spread(network, demands.source, demands.target, amounts).loads if steered else loads
        own = [{"bound": 0.0, "gap": None, "moved": None, "status": EVALUATED, "optimum": None}] * len(
            amounts
        )
        breaches = breaches_of(broken, delay)
        rows = self._rows(cases, network, loads, ecmp, delay < np.inf, own, breaches)
        _raise_bounds(rows, broken, amounts, self.solved.assessment.price)
        return Findings(rows, network, loads, loads, ecmp, breaches)

    def worth_solving(self, judged: Sequence[tuple[Cases, list[Row]]]) -> Sequence[tuple[Cases, list[Row]]]:
        """The optimum of a large network takes ten times as long as its shortest paths, so few get one."""
        job = self.solved.certifier.job
        most = max(
            SOLVING_WORK // (job.graph.work + COMMODITY_WORK * len(job.problem.demands)), FEWEST_SOLVED
        )
        ranked = sorted(judged, key=lambda each: -max(row["congestion"] for row in each[1]))
        return ranked if job.tuning.options["gap"] else ranked[:most]

    def solve_worst(self, cases: Cases, rows: list[Row]) -> None:
        """Find the optimum under the failure's worst matrix. Its prices bound the other matrices too."""
        worst = max(range(len(rows)), key=lambda at: rows[at]["congestion"])
        found = self._solve(cases.failure.strike(cases.matrices.alone(worst))).assessment
        rows[worst]["optimum"] = min(found.value, rows[worst]["congestion"])
        _raise_bounds(rows, cases.problem, cases.matrices.amounts, found.price)

    def _first_problem(self, intact: Cases) -> Problem:
        loads = route(intact.problem, intact.matrices.amounts).loads
        return intact.matrices.alone(int(intact.problem.network.utilization(loads).max(axis=1).argmax()))


def _raise_bounds(rows: list[Row], problem: Problem, amounts: Floats, price: Floats) -> None:
    """Give each matrix's row the bound that the prices prove, if that is higher."""
    price = price * problem.network.usable
    costs = np.nan_to_num(cheapest_costs(problem, price), posinf=0.0)
    for row, cost in zip(rows, (amounts * costs).sum(axis=1).tolist(), strict=True):
        row["bound"] = min(
            max(row["bound"], congestion_bound(problem.network, price, cost)), row["congestion"]
        )
        row["gap"] = finite(ratio_gap(row["congestion"], row["bound"]))


def _whole_loads(solved: Solved, paths: Paths) -> Floats:
    """Return the case's loads or, if it cannot carry all demand, those of least congestion."""
    job = solved.certifier.job
    wanted = job.problem.demands.amount[job.routable].sum()
    if solved.assessment.hopeless or paths.flow.sum() < wanted * (1 - ROUNDING):
        certifier, least = least_congestion(job.problem, max(job.tuning.gap, CONGESTION.default_gap))
        paths = certifier.paths(least)
    return job.problem.loads_of(paths)
