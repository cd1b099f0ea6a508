"""The backlog of edge balancing, against the load and against how far a router may lead its neighbours."""

import itertools
from pathlib import Path

import evenflow
from agents.pacing import slownesses
from benchmarks.common import row, table
from benchmarks.papers.lockstep import Lockstep
from coordinator.objectives.certifier import Assessment

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RULES, LOADS, LEADS = (
    ("exponential", "static", "packets", "momentum"),
    (0.5, 0.76, 0.9, 1.0),
    (1, 2, 5, 20, "any"),
)
TICKS, DRIFT = 2000, 3.0


def at_load(load: float) -> evenflow.Problem:
    files = EXAMPLES / "links.csv", EXAMPLES / "demands.csv"
    least = evenflow.solve(evenflow.read(*files, undirected=True), gap=1e-6).value
    return evenflow.read(*files, undirected=True, scale=load / least)


def backlog(run: Lockstep, assessment: Assessment) -> float:
    """Return the backlog in ticks of demand."""
    return assessment.figures["backlog"] / float(run.job.problem.demands.amount.sum())


def drift_until(run: Lockstep, ticks: int) -> Assessment:
    """Let each router try to tick at its own pace, until the slowest has had that many chances."""
    paces, taken = slownesses(DRIFT, 0, run.job.slots), [0] * run.job.slots
    for now in itertools.count():
        for slot, stepper in enumerate(run.steppers):
            if taken[slot] * paces[slot] <= now:
                taken[slot] += 1
                stepper.step()
        if min(taken) >= ticks:
            break
    return run.play(0)


def main() -> None:
    table("Load", *(f"`{rule}`" for rule in RULES))
    bounds = {}
    for load in LOADS:
        cells = []
        for rule in RULES:
            run = Lockstep(at_load(load), "delivery", rule=rule)
            first, second = run.play(TICKS), run.play(TICKS)
            cells.append(f"{backlog(run, first):,.0f}, {backlog(run, second):,.0f}")
            bound = run.certifier.theorem_figures(second, {}, {}).get("backlog_bound")
            bounds[rule] = (
                f"{round(bound / run.job.problem.demands.amount.sum(), -3):,.0f}" if bound else "None"
            )
        row(f"{load:.0%}", *cells)
    row("The paper's bound", *bounds.values())

    table("`--lead`", "`exponential`", "`momentum`")
    for lead in LEADS:
        cells = []
        for rule in ("exponential", "momentum"):
            run = Lockstep(at_load(LOADS[1]), "delivery", rule=rule, lead=lead, actors="each")
            found = drift_until(run, TICKS)
            cells.append(f"{backlog(run, found):,.0f} ({found.value:.1%})")
        row(lead, *cells)
