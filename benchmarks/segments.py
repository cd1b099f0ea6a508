"""Policies of three segments in 2 s, beside published solvers, and the memory of a large plan."""

import tempfile

import evenflow
from benchmarks.common import DATA, hard, repetita, row, table, timed

TO_BEAT = {
    "Abilene": (0.9026, 18),
    "Geant2012": (0.9000, 191),
    "Interoute": (0.8997, 1326),
    "Deltacom": (0.8996, 793),
    "Cogentco": (0.8989, 3368),
    "synth50_opt_hard": (0.6877, 411),
    "synth100_opt_hard": (0.6255, 2780),
    "rf3257_real_hard": (0.4484, 1259),
    "rf6461_real_hard": (0.6984, 1086),
    "rf1239_real_hard": (0.7680, 143),
}
"""The lower congestion of REPETITA's SRLS and of a prototype of the pricing, and the prototype's policies."""
SECONDS = 2


def main() -> None:
    table(
        "Network", "To beat (policies)", "`tune`", "Over it", "Policies", "The rule", "Policies", "Its time"
    )
    for name, (best, policies) in TO_BEAT.items():
        problem = evenflow.read(*repetita(name))
        plans = sorted(
            (evenflow.tune(problem, time_limit=SECONDS, seed=s) for s in range(3)), key=lambda p: p.value
        )
        rule = evenflow.solve(problem, rule="segments").summary
        ours = f"{plans[1].value:.4f}", f"{plans[1].value / best - 1:+.2%}", f"{len(plans[1].rows):,}"
        by_rule = f"{rule['value']:.4f}", f"{rule['steered']:,}", f"{rule['seconds']['solve']:.1f} s"
        row(name.partition("_")[0], f"{best:.4f} ({policies:,})", *ours, *by_rule)

    table("Held out", "Shortest paths", "`tune`", "Bound", "Policies")
    geant = repetita("Geant2012")[0], DATA / "repetita" / "Geant2012.0003.demands"
    others = {name: hard(name) for name in ("planned60", "planned150", "wide200")}
    for name, files in {"Ntt": repetita("Ntt"), "Geant2012, matrix 3": geant, **others}.items():
        plan = evenflow.tune(evenflow.read(*files), time_limit=SECONDS)
        row(name, *(f"{each:.4f}" for each in (plan.before, plan.value, plan.bound)), f"{len(plan.rows):,}")

    table("Kdl, 567,762 demands", "Congestion", "Bound", "Policies", "The whole command", "Peak memory")
    kdl = DATA / "node-link" / "Kdl.json", "--gravity", 500_000
    for command, *flags in (("tune", "--time-limit", 20), ("solve", "--rule", "segments")):
        with tempfile.TemporaryDirectory() as folder:
            run = timed(command, *kdl, *flags, "--out", folder)
        figures = f"{run['value']:.4f}", f"{run['bound']:.4f}", f"{run['steered']:,}"
        name = " ".join(map(str, (command, *flags)))
        row(f"`{name}`", *figures, f"{run['command']:.0f} s", f"{run['memory'] / 1e9:.1f} GB")
