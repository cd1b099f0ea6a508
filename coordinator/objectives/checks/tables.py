"""Checking that a result's tables are of the inputs, and that its paths are allowed."""

import numpy as np

from coordinator.objectives.checks.claims import (
    TOLERANCE,
    Claim,
    amounts,
    expect,
    expect_rows,
    expect_table,
    expect_texts,
    require,
)
from coordinator.objectives.checks.distances import longest_allowed
from flowmodel.formats.parsing.formulas import escape_formula
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem
from flowmodel.results.folder import DELAY, FAULTS, PRELOAD, SHARES_WITH, WEIGHT
from flowmodel.results.loading import Sheet
from flowmodel.results.tables import fault_table, has_plain_faults, node_cells


def check_inputs(problem: Problem, links: Sheet, commodities: Sheet) -> None:
    network, demands, names = problem.network, problem.demands, np.array(problem.network.nodes, dtype=object)
    for sheet, key, ends in (
        (links, "link", (network.tail, network.head)),
        (commodities, "commodity", (demands.source, demands.target)),
    ):
        expect_rows(sheet, len(ends[0]))
        expect_texts(sheet, key, [str(number) for number in range(sheet.length)])
        expect_texts(sheet, "source", names[ends[0]].tolist())
        expect_texts(sheet, "target", names[ends[1]].tolist())
    plain = network.origin.plain_ids  # A result may call its links source-target although the input has ids.
    unnamed = plain and list(links.cells.get("id", ())) == list(map(escape_formula, plain))
    expect_texts(links, "id", plain if unnamed else network.ids)
    expect(links, "capacity", network.capacity)
    if "preload" in network.columns or PRELOAD in links.cells:
        expect(links, PRELOAD, network.columns.get("preload", np.zeros(links.length)))
    if network.twin is not None or SHARES_WITH in links.cells:
        twin = np.full(links.length, -1) if network.twin is None else network.twin
        expect(links, SHARES_WITH, np.where(twin < 0, np.nan, twin))
    if WEIGHT in links.cells:
        expect(links, WEIGHT, network.metric)
    if DELAY in links.cells:
        expect(links, DELAY, network.columns.get(DELAY, np.full(links.length, np.nan)))
    expect(commodities, "demand", demands.amount)
    if demands.classes is not None or "class" in commodities.cells:
        expect_texts(commodities, "class", demands.classes or [""] * len(demands))


def check_other_tables(claim: Claim) -> list[str]:
    """Check the tables that repeat the inputs or the summary, and name those that nothing determines."""
    network, nodes, unchecked = claim.problem.network, Sheet(claim.folder, "nodes.csv"), ["metrics.csv"]
    expect_rows(nodes, len(network.nodes))
    expect_texts(nodes, "node", network.nodes)
    placed = ~np.isnan(nodes.floats("x")).all()
    if placed and network.position is not None:
        expect(nodes, "x", network.position[:, 0])
        expect(nodes, "y", network.position[:, 1])
    elif placed:
        unchecked.append("the coordinates of nodes.csv")
    if (claim.folder / FAULTS).exists() and claim.summary.get("study") == "experiment":
        unchecked.append(FAULTS)
    elif has_plain_faults(claim.folder):
        faults, listed = Sheet(claim.folder, FAULTS), claim.summary.get("faults")
        try:
            columns = fault_table(listed)  # type: ignore[arg-type]
        except (AttributeError, TypeError, ValueError):
            raise claim.wrong("faults", "that is no list of faults") from None
        expect_rows(faults, len(columns["kind"]), "the summary lists")
        expect_table(faults, columns)
    return unchecked


def check_paths(problem: Problem, sheet: Sheet, paths: Paths) -> None:
    network, demands, names = problem.network, problem.demands, np.array(problem.network.nodes, dtype=object)
    source, target = demands.source[paths.commodity], demands.target[paths.commodity]
    expect_texts(sheet, "source", names[source].tolist())
    expect_texts(sheet, "target", names[target].tolist())
    amounts(sheet, "flow")
    came_from = np.roll(network.head[paths.links], 1)
    came_from[paths.start[:-1]] = source
    breaks = np.diff(np.append(0, np.cumsum(came_from != network.tail[paths.links]))[paths.start])
    arrives = network.head[paths.links[paths.start[1:] - 1]] == target
    require(sheet, (breaks == 0) & arrives, "links", "do not lead from the source to the target")
    written = np.array(list(map(escape_formula, node_cells(network, paths))), dtype=object)
    require(
        sheet, written == np.array(sheet.cells["nodes"], dtype=object), "nodes", "are not those of the links"
    )
    closed = paths.total((network.capacity == 0) * 1.0) > 0
    promised = problem.requests is not None  # A promise outlives its link.
    require(sheet, ~closed | (paths.flow == 0) | promised, "links", "include a closed link")
    for at, vehicle in enumerate(problem.vehicles):
        if vehicle.allowed is not None:
            banned = (paths.total(np.where(vehicle.allowed, 0.0, 1.0)) > 0) & (
                problem.vehicle_of[paths.commodity] == at
            )
            require(sheet, ~banned | (paths.flow == 0), "links", "include one that the class may not use")
    limit = problem.hop_limits[paths.commodity]
    barred = ~network.through[network.tail]
    crossed = paths.total(barred.astype(np.float64)) - barred[paths.links[paths.start[:-1]]]
    require(sheet, crossed == 0, "links", "pass through a zone")
    require(sheet, (limit == 0) | (paths.hops <= limit), "links", "are more than the hop limit")
    delay = paths.total(network.columns.get(DELAY, np.full(len(network.ids), np.nan)))
    if DELAY in sheet.cells:
        expect(sheet, DELAY, delay)
    if problem.keeps_delay_limits:
        in_time = delay <= longest_allowed(problem)[paths.commodity] * (1 + TOLERANCE)
        require(sheet, in_time | (paths.flow == 0), "links", "take longer than the limit on delay")
    if problem.tunnels is not None:
        allowed = set(problem.tunnels.identities())
        require(
            sheet,
            np.array([key in allowed for key in paths.identities()], np.bool_),
            "links",
            "are not a tunnel",
        )
