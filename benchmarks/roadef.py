"""Half of set A of the ROADEF/EURO 2026 challenge, with one set of policies for both time slots."""

import json
import tempfile
from pathlib import Path

import evenflow
from benchmarks.common import DATA, row, table

BEST_KNOWN = {
    "01": 0.929383,
    "04": 0.581237,
    "05": 0.204985,
    "06": 0.098591,
    "09": 0.849650,
    "11": 0.785788,
    "13": 0.041025,
    "16": 0.044262,
    "17": 0.424192,
    "20": 0.991312,
}
SECONDS = 30


def plan_for(name: str, folder: Path) -> evenflow.Plan:
    network, traffic, scenario = (
        DATA / "roadef" / f"setA-{name}-{part}.json" for part in ("net", "tm", "scenario")
    )
    demands, rules = json.loads(traffic.read_text())["demands"], json.loads(scenario.read_text())
    matrices = [folder / f"slot{slot}.csv" for slot in (0, 1)]
    for slot, file in enumerate(matrices):
        file.write_text(
            "source,target,demand\n" + "".join(f"{d['s']},{d['t']},{d['v'][slot]}\n" for d in demands)
        )
    down = " ".join(str(link) for each in rules["interventions"] for link in each["links"])
    (cases := folder / "cases.csv").write_text(f"matrix,down\n0,\n1,{down}\n")
    problem = evenflow.read(network)
    plan = evenflow.tune(
        problem, matrices=matrices, cases=cases, max_segments=rules["max_segments"], time_limit=SECONDS
    )
    assert evenflow.verify(problem, plan, matrices=matrices)
    return plan


def main() -> None:
    table("Instance", "Best known", "`tune`", "Over it", "Reached after", "Ended after", "Policies")
    for name, best in BEST_KNOWN.items():
        with tempfile.TemporaryDirectory() as folder:
            plan = plan_for(name, Path(folder))
            plan.save(Path(folder, "plan"))
            record = evenflow.load(Path(folder, "plan")).table("metrics")
        reached = next(
            at
            for at, value in zip(record["seconds"], record["value"], strict=True)
            if value < plan.value * 1.0002
        )
        times = f"{reached:.1f} s", f"{plan.summary['seconds']['solve']:.1f} s"
        row(
            name,
            f"{best:.6f}",
            f"{plan.value:.6f}",
            f"{plan.value / best - 1:+.2%}",
            *times,
            f"{len(plan.rows):,}",
        )
