"""Re-optimizing after each failure, from the intact optimum."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.job import Start, new_job
from coordinator.objectives.congestion import CONGESTION
from coordinator.objectives.congestion.certifier import least_congestion
from coordinator.settings import Settings
from evenflow.studies.cases import (
    Case,
    Row,
    attach_table,
    attach_worst_case,
    badness,
    counts_of,
    own_figures,
    ranking_of,
    ranking_text,
    solve_case,
)
from evenflow.studies.sizing import ROUNDING, Peaks, link_columns
from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize
from flowmodel.flows.churn import moved_share
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.graph.ecmp import ecmp_loads
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.number_text import finite, percent
from flowmodel.parallel import cores
from flowmodel.results.folder import ECMP_FLOW, WORST
from flowmodel.results.result import Outcome


class Failure(NamedTuple):
    name: str
    links: Sequence[int]
    nodes: Sequence[int] = ()


def link_failures(network: Network) -> list[Failure]:
    """List the cables: the links of one circuit or id between two nodes, or else the k-th link each way."""
    circuits, pairs = network.origin.circuits or [""] * len(network.ids), network.ends()
    by_id = defaultdict[object, list[int]](list)
    unpaired = defaultdict[tuple[int, int], list[list[int]]](list)
    for link in np.flatnonzero(network.usable).tolist():
        by_id[circuits[link] or network.ids[link], frozenset(pairs[link])].append(link)
    cables = []
    for links in by_id.values():
        tail, head = int(network.tail[links[0]]), int(network.head[links[0]])
        if len(links) == 1 and unpaired[head, tail]:
            unpaired[head, tail].pop(0).extend(links)
        else:
            cables.append(links)
            unpaired[tail, head] += [links] * (len(links) == 1)
    return [Failure(_name_cable(network, links), links) for links in cables]


def _name_cable(network: Network, links: Sequence[int]) -> str:
    ends = f"{network.nodes[network.tail[links[0]]]}-{network.nodes[network.head[links[0]]]}"
    ids = list(dict.fromkeys(network.ids[link] for link in links))
    return ids[0] if ids[0].casefold().startswith(ends.casefold()) else f"{ends} ({', '.join(ids)})"


def node_failures(network: Network) -> list[Failure]:
    return [Failure(name, (), [node]) for node, name in enumerate(network.nodes)]


def group_failures(network: Network, path: Path, encoding: str | None, notes: list[str]) -> list[Failure]:
    """Read rows of `group` with a `link` id, a `node`, or a `source` and a `target`."""
    cable = {link: failure.links for failure in link_failures(network) for link in failure.links}
    groups: dict[str, tuple[list[int], list[int]]] = {}
    table = Table(
        parse_grid(read_text(path, encoding), ("group",)),
        ("group",),
        ("link", "id", "node", "source", "target"),
    )
    for where, (group, link, link_id, node, source, target) in table:
        links, nodes = groups.setdefault(group, ([], []))
        if not group or not (link or link_id or node or (source and target)):
            raise InputError(
                f"{where}: the row names no group or no member; write a group and a link's id or a node"
            )
        found = []
        try:
            found = network.links_called(link or link_id) if link or link_id else []
            nodes += [network.node(node)] if node else []
            if not found and source and target:
                ends = np.isin([network.tail, network.head], [network.node(source), network.node(target)])
                if not (found := np.flatnonzero(ends.all(axis=0) & (network.tail != network.head)).tolist()):
                    raise InputError("no link joins these nodes; correct the row")
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        links += [other for each in found for other in cable.get(each, [each])]
    notes += [*table.notes, *unused_warnings(table.fields())]
    return [Failure(name, links, nodes) for name, (links, nodes) in groups.items()]


class _Solved(NamedTuple):
    row: Row
    network: Network
    loads: Floats
    whole_loads: Floats
    """The loads if all demand is carried."""
    ecmp_loads: Floats | None


def study(
    problem: Problem,
    settings: Settings,
    failures: Sequence[Failure],
    limit: float,
    advance: Callable[[], None],
) -> Outcome:
    """Return the intact result with a row for each failure, the worst first, and a row for each link.

    Links are sized for a utilization of `limit`.
    """
    if not failures:
        raise InputError("the network has no open link that could fail; check the capacities")
    ranking, network = ranking_of(settings.tuning.objective), problem.network.stated
    intact = solve_case(new_job(problem, settings.tuning, 1, settings.start))
    outcome, rows, worst = intact.outcome(settings), list[Row](), None
    start = Start(intact.certifier.paths(intact.assessment), intact.assessment.shared)
    peaks = Peaks(network, _whole_loads(intact, start.paths))
    ecmp_peaks = Peaks(network, outcome.by_link[ECMP_FLOW]) if ECMP_FLOW in outcome.by_link else None
    began, pool = time.perf_counter(), ThreadPoolExecutor(cores())
    try:
        for at, solved in enumerate(
            pool.map(partial(_solve, intact, start, ecmp_peaks is not None), failures)
        ):
            rows.append(solved.row)
            peaks.add(at, solved.network, solved.whole_loads)
            if ecmp_peaks is not None and solved.ecmp_loads is not None:
                ecmp_peaks.add(at, solved.network, solved.ecmp_loads)
            if worst is None or badness(ranking, solved.row) > badness(ranking, worst.row):
                worst = solved
            advance()
    finally:
        pool.shutdown(cancel_futures=True)
    assert worst is not None
    seconds, names = time.perf_counter() - began, [failure.name for failure in failures]
    # A later study on the suggested capacities is itself only within the gap of the optimum.
    sizes = link_columns(network) | peaks.columns(names, limit, settings.tuning.gap)
    if ecmp_peaks is not None:
        sizes |= {f"ecmp_{name}": column for name, column in ecmp_peaks.columns(names, limit).items()}
    rows.sort(key=lambda row: (row["cut_off"], badness(ranking, row)), reverse=True)
    totals = {
        "cases": len(rows),
        **counts_of(rows),
        "overloading": sum(row["congestion"] > limit * (1 + ROUNDING) for row in rows),
        "stranding": sum(row["cut_off"] > 0 for row in rows),
        "worst_congestion": max(row["congestion"] for row in rows),
        "seconds": seconds,
        "worst_case": worst.row["failure"],
        "max_utilization": limit,
    }
    overload = "overload a link" if limit == 1 else f"fill a link beyond {percent(limit)}"
    text = (
        f"Of {pluralize(len(rows), 'failure')}, {totals['stranding']:,} cut off some demand, and"
        f" {totals['overloading']:,} {overload}."
        f" Congestion reaches {totals['worst_congestion']:.4g}, against {peaks.intact:.4g} intact."
    )
    stated = {**outcome.summary["settings"], "max_utilization": limit}
    outcome = replace(outcome, summary={**outcome.summary, "settings": stated})
    outcome = attach_worst_case(outcome, worst.network.capacity, worst.loads)
    ranked = [{"rank": rank, **row} for rank, row in enumerate(rows, 1)]
    outcome = attach_table(outcome, "failures", ranked, text + ranking_text(ranking, rows), totals)
    return replace(outcome, tables={**outcome.tables, WORST: sizes})


def _solve(intact: Case, start: Start, with_ecmp: bool, failure: Failure) -> _Solved:
    job = intact.certifier.job
    network, demands = job.problem.network, job.problem.demands
    down = np.isin(network.tail, failure.nodes) | np.isin(network.head, failure.nodes)
    down[list(failure.links)] = True
    broken = replace(job.problem, network=network.with_capacity(down, 0.0))
    case = solve_case(replace(job.revise(broken), start=start), intact)
    assessment, paths, network = case.assessment, case.certifier.paths(case.assessment), broken.network.stated
    lost = job.routable & ~case.certifier.job.routable
    own = np.isin(demands.source, failure.nodes) | np.isin(demands.target, failure.nodes)
    whole, ecmp = _whole_loads(case, paths), ecmp_loads(broken.stated) if with_ecmp else None
    row = {
        "failure": failure.name,
        "congestion": network.congestion(whole),
        "bound": assessment.bound,
        "gap": finite(assessment.gap),
        **({} if ecmp is None else {"ecmp": network.congestion(ecmp)}),
        "stranded": float(demands.amount[lost].sum()),
        "cut_off": float(demands.amount[lost & ~own].sum()),
        "moved": moved_share(start.paths, paths),
        "busiest": network.ids[np.argmax(network.utilization(whole))],
        "status": case.status,
        **own_figures(
            ranking_of(job.tuning.objective), {"value": assessment.value, **assessment.figures}, case.status
        ),
    }
    return _Solved(row, network, whole if assessment.hopeless else broken.loads_of(paths), whole, ecmp)


def _whole_loads(case: Case, paths: Paths) -> Floats:
    """Return the case's loads or, if it cannot carry all demand, those of least congestion."""
    job = case.certifier.job
    if case.assessment.hopeless or paths.flow.sum() < job.problem.demands.amount[job.routable].sum() * (
        1 - ROUNDING
    ):
        certifier, least = least_congestion(job.problem, max(job.tuning.gap, CONGESTION.default_gap))
        paths = certifier.paths(least)
    return job.problem.loads_of(paths)
