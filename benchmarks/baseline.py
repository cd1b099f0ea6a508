"""These sources beside an earlier release, and two actors beside one, on the largest networks."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import DATA, repetita, row, table, timed, tntp, typical

RELEASE = "3c77cb8"
EQUILIBRIUM = ("--objective", "equilibrium", "--gap", 1e-6)
CASES = {
    "Cogentco": (repetita("Cogentco"), 15),
    "Kdl": ((DATA / "node-link" / "Kdl.json", "--gravity", 500_000), 5),
    "ASN2k": ((DATA / "node-link" / "ASN2k.json", "--gravity", 500_000), 3),
    "Hessen": ((*tntp("Hessen-Asym"), *EQUILIBRIUM), 3),
    "Berlin-Center": ((*tntp("berlin-center"), *EQUILIBRIUM), 3),
    "Austin": ((*tntp("Austin_sdb"), *EQUILIBRIUM), 1),
}
"""The arguments of `solve`, and how often each is timed."""


def main() -> None:
    root = Path(__file__).resolve().parents[1]
    archive = subprocess.run(["git", "archive", RELEASE], cwd=root, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as sources:
        sources.extractall(folder)
        for tree in (Path(folder), None):  # These compile the kernels.
            timed("solve", *repetita("Abilene"), tree=tree)
            timed("solve", *tntp("SiouxFalls"), *EQUILIBRIUM, tree=tree)
        table("Network", RELEASE, "Its memory", "Two actors", "Memory", "Speed-up", "One actor", "Over two")
        for name, (arguments, repeats) in CASES.items():
            # The three take turns, so that noise falls on all alike.
            settings = ((2, Path(folder)), (2, None), (1, None))
            rounds = [
                [timed("solve", *arguments, "--actors", actors, tree=tree) for actors, tree in settings]
                for _ in range(repeats)
            ]
            runs = [typical(each) for each in zip(*rounds, strict=True)]
            then, two, one = (run["seconds"]["solve"] for run in runs)
            earlier, present = (f"{run['memory'] / 1e9:.2f} GB" for run in runs[:2])
            cells = f"{then:.3g} s", earlier, f"{two:.3g} s", present, f"{then / two:.2f}"
            row(name, *cells, f"{one:.3g} s", f"{one / two:.2f}")
