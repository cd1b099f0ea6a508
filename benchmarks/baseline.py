"""The default `solve` and an actor per commodity on Ray, beside the latest release."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import DATA, repetita, row, table, timed, tntp, typical

RELEASE = "0858f35"
EQUILIBRIUM = ("--objective", "equilibrium", "--gap", 1e-6)
CASES = {
    "Kdl": (("solve", DATA / "node-link" / "Kdl.json", "--gravity", 500_000), 5),
    "ASN2k": (("solve", DATA / "node-link" / "ASN2k.json", "--gravity", 500_000), 3),
    **{
        city: (("solve", *tntp(city), *EQUILIBRIUM), 3)
        for city in ("SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "ChicagoSketch", "Hessen-Asym")
    },
    "berlin-center": (("solve", *tntp("berlin-center"), *EQUILIBRIUM), 3),
    "Austin": (("solve", *tntp("Austin_sdb"), *EQUILIBRIUM), 3),
    "Abilene, 110 actors on Ray": (("run", *repetita("Abilene"), "--actors", "each"), 3),
}
"""The arguments of each command, and how often it is timed."""


def main() -> None:
    root = Path(__file__).resolve().parents[1]
    archive = subprocess.run(["git", "archive", RELEASE], cwd=root, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as sources:
        sources.extractall(folder)
        for tree in (Path(folder), None):  # These compile the kernels.
            timed("solve", *repetita("Abilene"), tree=tree)
            timed("solve", *tntp("SiouxFalls"), *EQUILIBRIUM, tree=tree)
        table("Network", RELEASE, "Its memory", "Now", "Memory", "Speed-up")
        for name, (arguments, repeats) in CASES.items():
            # The two alternate, so that noise falls on both alike.
            rounds = [[timed(*arguments, tree=tree) for tree in (Path(folder), None)] for _ in range(repeats)]
            then, now = (typical(each) for each in zip(*rounds, strict=True))
            cells = [
                cell
                for run in (then, now)
                for cell in (f"{run['seconds']['solve']:.3g} s", f"{run['memory'] / 1e9:.2f} GB")
            ]
            row(name, *cells, f"{then['seconds']['solve'] / now['seconds']['solve']:.2f}")
