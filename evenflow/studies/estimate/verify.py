"""The check of an estimate: its demands.csv is read as any other, routed again, and put beside the counts."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.objectives.checks import result as checks
from coordinator.objectives.checks.claims import amounts, expect_table, require
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.ecmp import igp_loads
from evenflow.studies.declaration import Inputs
from evenflow.studies.estimate import DEMANDS, FIT, ON_ROADS, PRIOR, TOTALS_FIT
from evenflow.studies.fit import fit_figures, fit_table, on_links
from flowmodel.arrays import Flags, Floats
from flowmodel.errors import InputError, quote
from flowmodel.formats.class_demands import classes_by_column, classes_like
from flowmodel.formats.counts import RECEIVED, SENT, Count, Counter, CountReader
from flowmodel.formats.read import ReadOptions, read_matrices
from flowmodel.model.problem import Problem
from flowmodel.results.folder import SUMMARY
from flowmodel.results.loading import Damaged, Sheet, read_summary

SLACK = 1e-8
"""A modelled flow may be off by this share of the largest."""


def check(inputs: Inputs, folder: Path) -> checks.Verified:
    summary = read_summary(folder)
    if not isinstance(totals := summary.get("estimate"), dict):
        raise Damaged(f'{folder / SUMMARY}: the figures under "estimate" are missing')
    on_roads, steps = summary["objective"] == ON_ROADS, _matrices(inputs, folder)
    verified, taken = checks.verify(last := list(steps.values())[-1], folder), []
    steps = {"": classes_by_column(last)} if on_roads else steps
    flows = {time: _on_roads(each, folder) if on_roads else _under_igp(each) for time, each in steps.items()}
    has_path = {
        time: np.isfinite(distances(each, np.zeros(len(last.network.ids)))) for time, each in steps.items()
    }
    prior = amounts(Sheet(folder, "commodities.csv"), PRIOR)
    moved = np.abs(Sheet(folder, "commodities.csv").floats("demand") - prior).sum() / (prior.sum() or 1.0)
    figures = {"steps": len(steps), "prior_total": prior.sum(), "moved": moved}
    for name, option in ((FIT, "counts"), (TOTALS_FIT, "totals")):
        if name == TOTALS_FIT and option not in inputs.given and name not in totals.get("files", ()):
            continue
        counts = _listed(sheet := Sheet(folder, name), steps)
        if option in inputs.given:
            _check_source(sheet, counts, next(iter(steps.values())), option, inputs.given[option])
        else:
            taken.append(f"the {option}, as {name} lists them (pass --{option} to check them too)")
        modelled = np.array(
            [_modelled(each, steps[each.time], flows[each.time], has_path[each.time]) for each in counts]
        )
        stated = sheet.floats("modelled")
        require(
            sheet,
            np.abs(stated - modelled) <= SLACK * modelled.max(),
            "modelled",
            "is not what the demands give",
        )
        expect_table(sheet, table := fit_table(last.network, counts, stated, on_roads))
        figures |= fit_figures(table) if name == FIT else {}
    _check_figures(folder, totals, figures)
    unchecked = [*verified.unchecked, "the prior", "the contradictions"]
    return verified._replace(taken=[*verified.taken, *taken], unchecked=unchecked)


def _matrices(inputs: Inputs, folder: Path) -> dict[str, Problem]:
    given = inputs.as_routed(inputs.series.first)
    network = replace(given.network, origin=given.network.origin._replace(chosen=()))
    try:
        steps = list(read_matrices(network, folder / DEMANDS, ReadOptions()))
        steps = [(time, classes_like(given, each) if given.vehicles else each) for time, each in steps]
    except InputError as error:
        raise Damaged(str(error)) from None
    options = {**given.reading.options, "scale": None}
    return {
        time * (len(steps) > 1): replace(each, policies=given.policies).with_reading(options=options)
        for time, each in steps
    }


def _under_igp(problem: Problem) -> dict[str, Floats]:
    return {"": igp_loads(problem, problem.demands.amount[:, None])[0][:, 0] + problem.network.preload}


def _on_roads(problem: Problem, folder: Path) -> dict[str, Floats]:
    """Return each class's vehicles on each link, from the paths that have been checked."""
    links = len(problem.network.ids)
    paths = Sheet(folder, "paths.csv").paths(len(problem.demands), links)
    return {
        each.name: paths.take(problem.vehicle_of[paths.commodity] == at).loads(links)
        for at, each in enumerate(problem.vehicles)
    } | {"": paths.loads(links) + problem.network.preload}


def _listed(sheet: Sheet, steps: Mapping[str, Problem]) -> list[Count]:
    problem, counts = next(iter(steps.values())), []
    known, classes = (
        set(map(str, range(len(problem.network.ids)))),
        {"", *(each.name for each in problem.vehicles)},
    )
    names = ("links", "node", "side", "class", "time")
    columns = (sheet.texts(name) if name in sheet.cells else [""] * sheet.length for name in names)
    for row, (value, links, node, side, vehicle, time) in enumerate(
        zip(amounts(sheet, "count"), *columns, strict=True)
    ):
        of_node = side in (SENT, RECEIVED) and node in problem.network.numbers
        if (
            not (of_node or (links and known >= set(links.split())))
            or vehicle not in classes
            or time not in steps
        ):
            raise sheet.flaw(
                row, "this is no count of the network's links or nodes, at a time of the demands"
            )
        counter = Counter(
            tuple(map(int, links.split())), problem.network.numbers[node] if of_node else -1, side, vehicle
        )
        counts.append(Count(counter, float(value), time))
    if not counts:
        raise Damaged(f"{sheet.path} has no rows")
    return counts


def _check_source(sheet: Sheet, listed: list[Count], problem: Problem, option: str, source: object) -> None:
    chosen = ReadOptions(columns=problem.reading.options.get("columns")).chosen
    classes, encoding = [each.name for each in problem.vehicles], problem.reading.options.get("encoding")
    reader = CountReader(problem.network, classes, encoding, chosen)
    if sorted(listed) != sorted((reader.of_links if option == "counts" else reader.of_nodes)(source)):
        raise Damaged(f"{sheet.path} does not list the counts of --{option}")


def _modelled(count: Count, problem: Problem, flows: Mapping[str, Floats], has_path: Flags) -> float:
    (links, node, side, vehicle), demands = count.counter, problem.demands
    if links:
        return float(on_links([count], flows)[0])
    own = (demands.source if side == SENT else demands.target) == node
    own &= np.array(demands.classes, object) == vehicle if vehicle else True
    return float(demands.amount[own & has_path].sum())


def _check_figures(folder: Path, stated: Mapping[str, Any], figures: Mapping[str, float]) -> None:
    for key, figure in figures.items():
        said = stated.get(key)
        if not (isinstance(said, int | float) and math.isclose(said, figure, rel_tol=1e-9, abs_tol=1e-12)):
            raise Damaged(f"{folder / SUMMARY}: {key} is {quote(said)}, but the files give {figure:.12g}")
