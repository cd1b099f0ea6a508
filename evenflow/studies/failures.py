"""Re-optimizing after each failure, from the intact optimum."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.job import Start, new_job
from coordinator.settings import Settings, cores
from evenflow.studies.cases import Row, attach_table, attach_worst_case, solve_case
from flowmodel.errors import InputError, pluralize
from flowmodel.flows.churn import moved_share
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.graph.ecmp import ecmp_loads
from flowmodel.model.fields import unused_warnings
from flowmodel.model.problem import Network, Problem
from flowmodel.number_text import finite
from flowmodel.results.result import Outcome


class Failure(NamedTuple):
    name: str
    links: Sequence[int]
    nodes: Sequence[int] = ()


def link_failures(network: Network) -> list[Failure]:
    """List the cables: the links of one circuit or id between two nodes, or else the k-th link each way."""
    circuits, pairs = network.origin.circuits or [""] * len(network.ids), network.ends()
    by_id, unpaired = (
        defaultdict[object, list[int]](list),
        defaultdict[tuple[int, int], list[list[int]]](list),
    )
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


def study(
    problem: Problem, settings: Settings, failures: Sequence[Failure], advance: Callable[[], None]
) -> Outcome:
    """Return the intact result with one row per failure, ranked by demand cut off and then by congestion."""
    if not failures:
        raise InputError("the network has no open link that could fail; check the capacities")
    job = new_job(problem, settings.tuning, 1, settings.start)
    intact = solve_case(job)
    outcome, demands, network = intact.outcome(settings), problem.demands, problem.network
    start = Start(intact.certifier.paths(intact.assessment), intact.assessment.shared)

    lock, worst = threading.Lock(), list[Any]()

    def row(failure: Failure) -> Row:
        down = np.isin(network.tail, failure.nodes) | np.isin(network.head, failure.nodes)
        down[list(failure.links)] = True
        broken = replace(problem, network=replace(network, capacity=np.where(down, 0.0, network.capacity)))
        case = solve_case(replace(job.revise(broken), start=start), intact)
        assessment, paths = case.assessment, case.certifier.paths(case.assessment)
        lost = job.routable & ~case.certifier.job.routable
        own = np.isin(demands.source, failure.nodes) | np.isin(demands.target, failure.nodes)
        busiest = np.argmax(broken.network.utilization(loads := paths.loads(len(down))))
        with lock:
            if not worst or assessment.value > worst[0]:
                worst[:] = assessment.value, failure.name, broken.network.capacity, loads
        advance()
        return {
            "failure": failure.name,
            "congestion": assessment.value,
            "bound": assessment.bound,
            "gap": finite(assessment.gap),
            "ecmp": broken.network.congestion(ecmp_loads(broken)),
            "stranded": float(demands.amount[lost].sum()),
            "cut_off": float(demands.amount[lost & ~own].sum()),
            "moved": moved_share(start.paths, paths),
            "busiest": network.ids[busiest],
            "status": case.status,
        }

    began, pool = time.perf_counter(), ThreadPoolExecutor(cores())
    try:
        found = list(pool.map(row, failures))
    finally:
        pool.shutdown(cancel_futures=True)
    seconds = time.perf_counter() - began
    found.sort(key=lambda row: (-row["cut_off"], -row["congestion"]))
    rows = [{"rank": rank, **row} for rank, row in enumerate(found, 1)]
    totals = {
        "cases": len(rows),
        "converged": sum(row["status"] == "converged" for row in rows),
        "overloading": sum(row["congestion"] > 1 for row in rows),
        "stranding": sum(row["cut_off"] > 0 for row in rows),
        "worst_congestion": max(row["congestion"] for row in rows),
        "seconds": seconds,
        "worst_case": worst[1],
    }
    text = (
        f"Of {pluralize(len(rows), 'failure')}, {totals['stranding']:,} cut off some demand, and"
        f" {totals['overloading']:,} overload a link. Congestion reaches {totals['worst_congestion']:.4g},"
        f" against {outcome.summary['value']:.4g} intact."
    )
    return attach_table(attach_worst_case(outcome, *worst[2:]), "failures", rows, text, totals)
