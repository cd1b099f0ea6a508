"""Matrices from counts that were made by routing known ones: backbones beside tomogravity, and roads."""

import io
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import evenflow
from benchmarks.common import DATA, repetita, row, table, tntp
from evenflow.studies.estimate.backbones import with_all_pairs
from evenflow.studies.fit import GOOD_GEH, geh
from evenflow.studies.outages import link_failures
from evenflow.studies.series import Series
from flowmodel.arrays import Floats
from flowmodel.graph.igp import igp_paths, route
from flowmodel.graph.shares import link_shares
from flowmodel.model.problem import Problem

ROADS = {"SiouxFalls": {}, "Anaheim": {}, "ChicagoSketch": {"toll_factor": 0.02, "distance_factor": 0.04}}


def tomogravity(seen: Floats, counted: Floats, gravity: Floats) -> Floats:
    """Zhang et al. (2003): least squares with square-root weights, clipped, then fitted by proportions."""
    root = np.sqrt(gravity)
    found = np.maximum(
        gravity + root * np.linalg.lstsq(seen * root, counted - seen @ gravity, rcond=1e-9)[0], 0.0
    )
    for _ in range(20):
        for shares, count in zip(seen, counted, strict=True):
            found *= (count / (shares @ found)) ** shares if shares @ found > 0 else 1.0
    return np.asarray(found)


def csv_of(header: str, rows: Any) -> io.StringIO:
    return io.StringIO("\n".join([header, *(",".join(map(str, cells)) for cells in rows)]))


def aligned(pairs: Problem, steps: Sequence[Problem]) -> Floats:
    """Return a row for each matrix, with the amounts of these pairs."""
    square = np.zeros((len(steps), *[len(pairs.network.nodes)] * 2))
    for own, each in zip(square, steps, strict=True):
        own[each.demands.source, each.demands.target] = each.demands.amount
    return square[:, pairs.demands.source, pairs.demands.target]


def on_a_backbone(
    steps: Sequence[Problem], noise: float, seed: int = 0, with_totals: bool = True
) -> dict[str, Any]:
    """Return the true matrices and each estimate of them, their pairs, and evenflow's seconds."""
    pairs = with_all_pairs(replace(steps[0], tunnels=None))
    network, demands, true = pairs.network, pairs.demands, aligned(pairs, steps)
    links, nodes = len(network.ids), np.arange(len(network.nodes))[:, None]
    seen = np.vstack(
        [link_shares(pairs, igp_paths(pairs)).toarray(), demands.source == nodes, demands.target == nodes]
    )
    counted = true @ seen.T * np.random.default_rng(seed).normal(1, noise, (len(true), len(seen)))
    counts = csv_of(
        "time,link,count", ((at, *each) for at, own in enumerate(counted) for each in enumerate(own[:links]))
    )
    sent, received = np.split(counted[:, links:], 2, axis=1)
    rows = (
        (at, *each)
        for at in range(len(true))
        for each in zip(network.nodes, sent[at], received[at], strict=True)
    )
    began, totals = time.perf_counter(), csv_of("time,node,sent,received", rows) if with_totals else None
    estimate = evenflow.estimate(evenflow.Problem(steps[0]), counts, totals=totals)
    seconds, gravity = time.perf_counter() - began, sent[:, demands.source] * received[:, demands.target]
    gravity *= (sent.sum(axis=1) / gravity.sum(axis=1))[:, None]
    square = np.zeros((len(true), len(nodes), len(nodes)))
    for each in estimate.table("demands"):
        square[int(each.get("time", 0)), network.node(each["source"]), network.node(each["target"])] = each[
            "demand"
        ]
    return {
        "pairs": pairs,
        "seconds": seconds,
        "true": true,
        "gravity": gravity,
        "tomogravity": np.array([tomogravity(seen, *each) for each in zip(counted, gravity, strict=True)]),
        "evenflow": square[:, demands.source, demands.target],
    }


def error(found: Floats, true: Floats) -> float:
    return float(np.abs(found - true).sum() / true.sum())


def worst_failure(pairs: Problem, matrices: Floats) -> Floats:
    struck = (each.strike(pairs) for each in link_failures(pairs.network))
    return np.asarray(
        np.max([each.network.utilization(route(each, matrices).loads).max(axis=1) for each in struck], axis=0)
    )


def on_roads(problem: evenflow.Problem, seed: int) -> dict[str, float]:
    """Perturb each cell by up to 30%, count a third of the links, and judge on the others too."""
    model, random = problem._model, np.random.default_rng(seed)
    true = evenflow.solve(problem, "equilibrium", gap=1e-6).table("links")["flow"]
    amount = model.demands.amount * random.uniform(0.7, 1.3, len(model.demands))
    prior, counted = (
        evenflow.Problem(replace(model, demands=replace(model.demands, amount=amount))),
        random.permutation(len(true)),
    )
    counted, held = np.split(counted, [len(true) // 3])
    began = time.perf_counter()
    estimate = evenflow.estimate(
        prior, csv_of("link,count", zip(counted, true[counted], strict=True)), "equilibrium"
    )
    found = {"seconds": time.perf_counter() - began}
    for name, each in (("before", prior), ("after", estimate.problem)):
        flow = evenflow.solve(each, "equilibrium", gap=1e-6).table("links")["flow"]
        found[f"good {name}"] = float(np.mean(geh(flow, true)[counted] < GOOD_GEH))
        found[f"held {name}"] = float(np.sqrt(np.mean((flow - true)[held] ** 2)))
        found[f"cells {name}"] = error(each._model.demands.amount, model.demands.amount)
    return found


def real_series(name: str) -> list[Problem]:
    network = evenflow.read(DATA / "sndlib" / "native" / f"{name}.txt")._model
    return [
        each for _, each in Series(network, next((DATA / "sndlib").glob(f"{name}-*"))) if len(each.demands)
    ]


def main() -> None:
    methods = ("gravity", "tomogravity", "evenflow")
    table(
        "Matrices",
        "Noise",
        "Gravity",
        "Tomogravity",
        "evenflow",
        "Worst failure: tomogravity",
        "evenflow",
        "Seconds",
    )
    cogentco = [evenflow.read(*repetita("Cogentco"))._model]
    for name, steps in (
        ("Abilene", real_series("abilene")),
        ("GEANT", real_series("geant")),
        ("Cogentco", cogentco),
    ):
        for noise in (0.0, 0.02):
            found = on_a_backbone(steps, noise)
            true, *worst = (worst_failure(found["pairs"], found[each]) for each in ("true", *methods[1:]))
            errors = [
                *(error(found[each], found["true"]) for each in methods),
                *(np.abs(each / true - 1).mean() for each in worst),
            ]
            row(
                f"{name}, {len(steps)}",
                f"{noise:.0%}",
                *(f"{each:.1%}" for each in errors),
                f"{found['seconds']:.1f}",
            )
    table("Network", "Counts with GEH under 5", "RMSE on the other links", "Error of the cells", "Seconds")
    for name, options in ROADS.items():
        found = on_roads(evenflow.read(*tntp(name), **options), 0)  # type: ignore[arg-type]
        cells = (
            " to ".join(f"{found[f'{figure} {when}']:{style}}" for when in ("before", "after"))
            for figure, style in (("good", ".1%"), ("held", ".1f"), ("cells", ".1%"))
        )
        row(name, *cells, f"{found['seconds']:.1f}")
