"""`failures` beside HiGHS solving each case anew, `replay` beside cold starts, and the cost of rounding."""

import random
from dataclasses import replace
from statistics import mean

import numpy as np

from benchmarks.common import DATA, repetita, row, table, timed
from benchmarks.plain_lp import highs_twice
from evenflow.studies.outages import link_failures
from flowmodel.formats.read import ReadOptions, read_problem

SAMPLE = 4


def main() -> None:
    problem, peers = read_problem(*repetita("Deltacom"), ReadOptions()), []
    for failure in random.Random(1).sample(link_failures(problem.network), SAMPLE):
        capacity = np.where(
            np.isin(range(len(problem.network.ids)), failure.links), 0.0, problem.network.capacity
        )
        peers.append(
            highs_twice(replace(problem, network=replace(problem.network, capacity=capacity)))[1].seconds
        )
    totals = timed("failures", *repetita("Deltacom"))["failures"]
    each = totals["seconds"] / totals["cases"]
    table("Failures of Deltacom", "A case", "HiGHS at its best, a case", "Ratio")
    row(totals["cases"], f"{each:.3f} s", f"{mean(peers):.2f} s", f"{mean(peers) / each:.0f}")

    table("288 matrices of Abilene", "Solving", "Traffic moved a step")
    for name, flags in (("Each from the last", ()), ("Each afresh", ("--cold",))):
        day = DATA / "sndlib" / "native" / "abilene.txt", DATA / "sndlib" / "abilene-20040301"
        totals = timed("replay", *day, *flags)["replay"]
        row(name, f"{totals['seconds']:.1f} s", f"{totals['mean_moved']:.1%}")

    limits = (("--max-paths", 1), ("--max-paths", 2), ("--split-units", 4), ("--split-units", 16))
    table("Congestion over the bound", *(f"`{flag} {count}`" for flag, count in limits))
    for name in ("Abilene", "Geant2012", "Cogentco"):
        row(name, *(f"{timed('solve', *repetita(name), *limit)['gap']:.2%}" for limit in limits))
