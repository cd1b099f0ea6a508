"""Studies of failures under `--routing igp`: their time beside re-optimizing, and their memory."""

from benchmarks.common import DATA, repetita, row, table, timed


def main() -> None:
    abilene, day = DATA / "sndlib" / "native" / "abilene.txt", DATA / "sndlib" / "abilene-20040301"
    studies = {
        "Abilene, 24 matrices": (abilene, *sorted(day.iterdir())[:24]),
        "Abilene, 288 matrices": (abilene, day),
        "Cogentco": repetita("Cogentco"),
    }
    table("Every cable fails", "Cases", "The study", "The whole command", "Peak memory")
    for name, files in studies.items():
        runs = [timed("failures", *files, "--routing", "igp") for _ in range(3)]
        run = sorted(runs, key=lambda run: run["command"])[1]
        seconds = run["failures"]["seconds"]
        figures = f"{seconds:.2f} s", f"{run['command']:.1f} s", f"{run['memory'] / 1e6:.0f} MB"
        row(name, f"{run['failures']['cases']:,}", *figures)
    seconds, optimal = run["failures"]["seconds"], timed("failures", *files)["failures"]["seconds"]
    table("The last study", "Under the IGP", "Re-optimizing", "Ratio")
    row(name, f"{seconds:.2f} s", f"{optimal:.1f} s", f"{optimal / seconds:.2g}")
