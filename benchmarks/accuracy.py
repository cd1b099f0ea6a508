"""What a finer gap costs on the REPETITA instances, and how short the paths are at the default gap."""

from statistics import median

import evenflow
from benchmarks.common import DATA, repetita, row, table
from coordinator.engines.allocator import keep_freed_memory
from flowmodel.flows.certificate import paid
from flowmodel.flows.lp import least_bandwidth

REPEATS, WEIGHINGS = 9, 100
WEIGHED = ("Geant2012", "Deltacom", "synth50_opt_hard")


def main() -> None:
    keep_freed_memory()
    table("Network", "To 0.1%", "To 1e-6", "Ratio")
    for name in sorted(path.stem for path in (DATA / "repetita").glob("*.graph")):
        problem = evenflow.read(*repetita(name))
        # The gaps alternate, so that noise falls on both alike.
        rounds = [
            [_solve(problem, gap).summary["seconds"]["solve"] for gap in (1e-3, 1e-6)] for _ in range(REPEATS)
        ]
        coarse, fine = map(median, zip(*rounds, strict=True))
        row(name, f"{coarse:.3f} s", f"{fine:.3f} s", f"{fine / coarse:.1f}")
    table("Network", "Weighted bandwidth above the least: median", "Worst", "Runs within 5%")
    for name in WEIGHED:
        problem = evenflow.read(*repetita(name))
        model, outcomes = problem._model, [_solve(problem, 1e-3)._outcome for _ in range(WEIGHINGS)]
        least = least_bandwidth(model, max(outcome.summary["value"] for outcome in outcomes)).value
        metric = model.network.metric
        above = [paid(metric, outcome.paths.loads(len(metric))) / least - 1 for outcome in outcomes]
        row(name, f"{median(above):.1%}", f"{max(above):.1%}", sum(share <= 0.05 for share in above))


def _solve(problem: evenflow.Problem, gap: float) -> evenflow.Result:
    result = evenflow.solve(problem, gap=gap, actors=2)
    if result.status != "converged":
        raise RuntimeError(f"a run ended as {result.status} at a gap of {result.gap}")
    return result
