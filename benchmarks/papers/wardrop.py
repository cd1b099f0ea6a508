"""The rounds that `replication` and `sampling` spend outside a δ-ε-equilibrium, beside Theorems 1 and 2."""

import math

import numpy as np

import evenflow
from agents.wardrop.dag_rule import DagRule
from agents.wardrop.sums import expensive_flow
from benchmarks.common import row, table, tntp
from benchmarks.papers.lockstep import Lockstep
from coordinator.objectives import create_rule
from flowmodel.arrays import Floats
from flowmodel.flows.pricing import link_state_at

TARGETS = ((0.2, 0.2), (0.1, 0.2), (0.05, 0.2), (0.1, 0.1), (0.1, 0.05), (0.05, 0.05))
"""Each has δ and ε."""
RUNS = (("replication", 1, 1), ("sampling", 1, 20), ("sampling", 16, 2))
"""Each has the rule, its speed, and the rounds between two looks."""
ELASTICITY = 4


def outside(run: Lockstep, look: int) -> tuple[Floats, int]:
    """Return the rounds outside each target, and the rounds to the default gap. The run goes on to both."""
    rule, rounds, reached, counts = create_rule(run.job), 0, 0, np.zeros(len(TARGETS))
    assert isinstance(rule, DagRule)
    demand, found, missed = float(run.job.everyone.demand.sum()), run.play(0), [True]
    while any(missed) or not reached:
        dags = rule.state(0, found.entries[0].decode())
        assert dags is not None
        mean = found.figures["total_cost"] / demand
        shares = {
            delta: expensive_flow(run.job.graph, run.job.group(0), dags, found.price, delta * mean) / demand
            for delta in dict(TARGETS)
        }
        counts += look * np.array(missed := [shares[delta] > epsilon for delta, epsilon in TARGETS])
        reached = reached or rounds * (found.gap <= 0.01)
        found, rounds = run.play(look), rounds + look
    return counts, reached


def main() -> None:
    problem = evenflow.read(*tntp("SiouxFalls"))
    runs = [Lockstep(problem, "equilibrium", rule=rule, speed=speed, gap=1e-9) for rule, speed, _ in RUNS]
    job, first = runs[0].job, runs[0].play(0)
    rule = create_rule(job)
    assert isinstance(rule, DagRule)
    dags = rule.state(0, first.entries[0].decode())
    assert dags is not None
    steepest = link_state_at(rule.curves, rule.loads(dags)).slope.max() * job.everyone.demand.sum()
    quickest = link_state_at(rule.curves, np.zeros(rule.link_count)).price.min()
    fall = math.log(first.value / evenflow.solve(problem, "equilibrium").value)
    counts, reached = zip(*(outside(run, each[2]) for run, each in zip(runs, RUNS, strict=True)), strict=True)
    table("δ", "ε", "`replication`", "Theorem 1", "`sampling`", "With `--speed 16`", "Theorem 2")
    for at, (delta, epsilon) in enumerate(TARGETS):
        cells = [f"{each[at]:,.0f}" for each in counts]
        theorems = (
            steepest / quickest * fall / (epsilon * delta) ** 2,
            ELASTICITY * fall / (epsilon**3 * delta**2),
        )
        row(delta, epsilon, cells[0], f"{theorems[0]:.0e}", *cells[1:], f"{theorems[1]:.0e}")
    row("Rounds to a gap of 1%", "", f"{reached[0]:,}", "", *(f"{each:,}" for each in reached[1:]), "")
