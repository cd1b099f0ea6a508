"""Figures 3a and 3c of the paper on fairness: upward fair rates beside the globally fair ones, on GEANT."""

import random
from dataclasses import replace
from typing import Any

import numpy as np

import evenflow
from benchmarks.common import repetita, row, table
from benchmarks.page import PAGES
from flowmodel.arrays import Floats
from flowmodel.model.demands import Demands

LARGEST, SIZES, DRAWS = 50, (10, 20, 30, 40, 50), 10
RULES: dict[str, dict[str, Any]] = {
    "2 iterations": {"iterations": 2},
    "10 iterations": {"iterations": 10},
    "upward": {"rule": "upward", "actors": 1},
}
COLOURS, SIDE, MARGIN = ("#d55e00", "#0072b2", "#009e73"), 320, 50


def rates(problem: evenflow.Problem, chosen: list[int]) -> list[Floats]:
    """Return those commodities' rates under `exact`, and then under each of the rules."""
    demands, chosen = problem._model.demands, sorted(chosen)
    some = Demands(demands.source[chosen], demands.target[chosen], demands.amount[chosen])
    problem, everything = (
        evenflow.Problem(replace(problem._model, demands=some)),
        [{"rule": "exact"}, *RULES.values()],
    )
    results = (evenflow.solve(problem, "fair", unlimited=True, **options) for options in everything)
    return [np.array(result.table("commodities")["routed"]) for result in results]


def scatter(exact: Floats, others: list[Floats]) -> str:
    """Return an SVG of each commodity's share of the globally fair throughput, under each rule."""
    top, end = np.ceil(max(each.max() for each in (exact, *others)) / exact.sum() * 100) / 100, MARGIN + SIDE
    scale, parts = SIDE / top / exact.sum(), []
    for at, (name, rate, colour) in enumerate(zip(RULES, others, COLOURS, strict=True)):
        parts.append(f'<text x="{MARGIN + 10}" y="{30 + 16 * at}" fill="{colour}">{name}</text>')
        parts += [
            f'<circle cx="{MARGIN + x * scale:.0f}" cy="{SIDE + 10 - y * scale:.0f}" r="{5 - at * 1.5}"'
            f' fill="none" stroke="{colour}"/>'
            for x, y in zip(rate, exact, strict=True)
        ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{end + 20}" height="{end}" font-family="sans-serif"'
        f' font-size="12">\n<rect width="100%" height="100%" fill="white"/>\n'
        f'<path d="M{MARGIN},10V{SIDE + 10}H{end}M{MARGIN},{SIDE + 10}L{end},10"'
        ' fill="none" stroke="#8a94a3"/>\n'
        f'<text x="{MARGIN - 12}" y="{SIDE + 26}">0</text>'
        f'<text x="{end - 10}" y="{SIDE + 26}">{top:.0%}</text>\n'
        f'<text x="{MARGIN - 30}" y="18">{top:.0%}</text>\n'
        f'<text x="{MARGIN + 90}" y="{SIDE + 38}">Share under the rule</text>\n'
        f'<text transform="translate(30,{SIDE - 90}) rotate(-90)">Share under exact</text>\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def main() -> None:
    problem, draw = evenflow.read(*repetita("Geant2012")), random.Random(1)
    largest = np.argsort(-problem._model.demands.amount, kind="stable")[:LARGEST].tolist()
    table("Commodities", *RULES)
    for size in SIZES:
        draws = (rates(problem, draw.sample(largest, size)) for _ in range(DRAWS if size < LARGEST else 1))
        ratios = [[rate.sum() / exact.sum() for rate in others] for exact, *others in draws]
        row(size, *(f"{ratio:.1%}" for ratio in np.mean(ratios, axis=0)))
    exact, *others = rates(problem, largest)
    table("Rate over the globally fair one", *RULES)
    for name, share in (
        ("Least", 0),
        ("10th percentile", 0.1),
        ("Median", 0.5),
        ("90th percentile", 0.9),
        ("Most", 1),
    ):
        row(name, *(f"{np.quantile(rate / exact, share):.2f}" for rate in others))
    PAGES[0].with_name("fair-shares.svg").write_text(scatter(exact, others), "utf-8")
